// A fix is a command only where nothing in use can lose by it. Any doubt makes it advice.

import { isUtf8 } from "node:buffer";
import { pathBytes } from "../../base/exact-path";
import { printable } from "../../text/printable";
import { keyOf, type MachinePin, type ObjectReference } from "../model";
import { findOwners } from "../owners";
import type { ReferenceGraph } from "../references";
import { planUnloadIn, whyStuck } from "../release-plan";
import { hidingHolders } from "../unseen";
import type { Fix } from "./finding";

/** A callback that is set keeps its program loaded, and runs it with no hook. */
const SETS_CALLBACK = /^bpf_(timer_set_callback|wq_set_callback|task_work_schedule)/;

/** The fixes for one machine's findings. */
export class Fixes {
  private owners: ReadonlyMap<string, string> | undefined;
  /** An extension holds its target from when it is loaded, and only its link tells which that is. */
  private readonly looseExtension: ObjectReference | undefined;

  constructor(private readonly graph: ReferenceGraph) {
    this.looseExtension = graph.machine.programs
      .flatMap(({ id, type }) => (type === "ext" ? ({ kind: "program", id } as const) : []))
      .find((it) => !graph.to(it).some(({ kind }) => kind === "runs"));
  }

  /** `change` completes "Its owner must". */
  advise(object: ObjectReference, change: string): Fix {
    return { advice: `${this.ownerOf(object)} must ${change}.` };
  }

  /** Unloads a program that is on no hook. */
  unload(object: ObjectReference): Fix {
    const { graph } = this;
    const { type, calls } = graph.programs.get(object.id) ?? {};
    const extension = type === "ext" ? undefined : this.looseExtension;
    const doubt =
      planUnloadIn(graph, object.id).obstacles[0] ??
      (graph.hasUnlistedHooks(object) ? "it may be on a hook that is not listed" : undefined) ??
      ((calls?.some((it) => SETS_CALLBACK.test(it)) ?? true)
        ? "a callback of it may be set"
        : undefined) ??
      (extension && `${graph.label(extension)} may have been loaded to extend it`);
    const change = "attach it, or unload it if it is not needed";
    return this.unlessInDoubt(object, `tsbpf prog unload id ${object.id}`, change, doubt);
  }

  /** Removes a map or a link that does nothing, if pins are all that hold it. */
  unpin(object: ObjectReference, change: string): Fix {
    const references = this.graph.to(object);
    const pins = references.flatMap((it): MachinePin[] => (it.kind === "pin" ? [it.pin] : []));
    const paths = pins.map((pin) => shellWord(pathBytes(pin)));
    const doubt =
      (pins.length === 0 ? "it has no pin to remove" : undefined) ??
      (pins.length < references.length ? "more than its pins hold it" : undefined) ??
      (paths.includes(undefined) ? "the name of a pin ends with a newline" : undefined) ??
      pins.map(whyStuck).find(Boolean);
    // The fix of a link's program removes the same pins, and either may run first.
    const command = `rm -f ${paths.join(" ")}`;
    return this.unlessInDoubt(object, command, change, doubt);
  }

  private unlessInDoubt(
    object: ObjectReference,
    remedy: string,
    change: string,
    doubt: string | undefined,
  ): Fix {
    const { machine } = this.graph;
    const hidden = hidingHolders(machine);
    const reason =
      doubt ??
      (hidden && `a holder may be in what was not seen (${hidden})`) ??
      (machine.fromSnapshot &&
        "this is a snapshot, and its ids and paths may mean other objects now");
    if (!reason) return { remedy };
    return this.advise(object, `${change}. No command is offered: ${reason}`);
  }

  private ownerOf(object: ObjectReference): string {
    this.owners ??= findOwners(this.graph);
    const owner = this.owners.get(keyOf(object));
    return owner ? `Its owner (${owner})` : "Its owner";
  }
}

/** Someone else's text as one word of a shell's command line, safe to print and to paste, if it can be. */
export function shellWord(word: Buffer | string): string | undefined {
  const bytes = Buffer.from(word);
  const text = bytes.toString();
  if (/^[\w./:@%+=,][\w./:@%+=,-]*$/.test(text)) return text;
  if (isUtf8(bytes) && printable(text) === text && !text.includes("\t"))
    return `'${text.replaceAll("'", "'\\''")}'`;
  // Not $'...', which dash lacks. A substitution would drop the newlines that end the text.
  if (text.endsWith("\n")) return undefined;
  const inOctal = (byte: string): string => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return `"$(printf '${bytes.toString("latin1").replace(/[^\w./ ]/g, inOctal)}')"`;
}
