// A fix is a command only where nothing in use can lose by it. Any doubt makes it advice.

import { isUtf8 } from "node:buffer";
import { pathBytes } from "../../base/exact-path";
import { printable } from "../../text/printable";
import type { Use } from "../in-use";
import { keyOf, type ObjectReference } from "../model";
import { findOwners } from "../owners";
import type { ReferenceGraph } from "../references";
import { planUnloadIn, whyStuck } from "../unload-plan";

/** What to do about a finding: exactly one of the two. */
export type Fix =
  | {
      /** A line for a shell that is safe to run as it is: nothing in use loses by it. */
      readonly remedy: string;
      readonly advice?: undefined;
    }
  | {
      readonly remedy?: undefined;
      /** What the object's owner must change, in words, where no command is safe. */
      readonly advice: string;
    };

/** The fixes for one machine's findings. */
export class Fixes {
  private owners: ReadonlyMap<string, string> | undefined;

  constructor(
    private readonly graph: ReferenceGraph,
    private readonly useOf: (object: ObjectReference) => Use,
  ) {}

  /** `change` completes "Its owner must". */
  advise(object: ObjectReference, change: string): Fix {
    return { advice: `${this.ownerOf(object)} must ${change}.` };
  }

  /** Unloads a program that is on no hook. */
  unload(object: ObjectReference): Fix {
    const [doubt] = planUnloadIn(this.graph, object.id).obstacles;
    const change = "attach it, or unload it if it is not needed";
    return this.unlessInDoubt(object, `tsbpf prog unload id ${object.id}`, change, doubt);
  }

  /** Removes a map or a link that does nothing, if pins are all that hold it. */
  unpin(object: ObjectReference, change: string): Fix {
    const references = this.graph.to(object);
    const pins = this.graph.pinsOf(object);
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
    const reason =
      doubt ??
      (this.useOf(object).level === "idle"
        ? undefined
        : "it may have a holder that was not seen") ??
      (this.graph.machine.fromSnapshot &&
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
