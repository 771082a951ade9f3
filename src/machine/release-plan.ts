import { u32Bytes } from "../base/bytes";
import { TsbpfError } from "../base/errors";
import { groupBy } from "../base/records";
import { processText } from "../host/process/workload";
import {
  keyOf,
  type Machine,
  type MachineAttachment,
  type MachinePin,
  type MapSlot,
  type ObjectReference,
} from "./model";
import { hookText, type Reference, ReferenceGraph } from "./references";
import { hidingHolders } from "./unseen";
import { type Explanation, freedWith } from "./why";

/** One change that an unload makes. */
export type UnloadStep = { readonly text: string } & Readonly<
  | { action: "detach"; attachment: MachineAttachment }
  | { action: "detach_link"; linkId: number }
  | { action: "clear_slot"; slot: MapSlot }
  | { action: "unpin"; pin: MachinePin }
>;

/** What unloading a program takes. It can be carried out only if it has no obstacles. */
export interface UnloadPlan extends Pick<Explanation, "frees" | "stays"> {
  readonly id: number;
  readonly name: string;
  /** In order: hooks, then slots of maps, then pins. */
  readonly steps: readonly UnloadStep[];
  /** The holders that it must not or cannot release, each with what a person can do. */
  readonly obstacles: readonly string[];
  /** @deprecated Always empty: a caller that may be in use is an obstacle. */
  readonly warnings: readonly string[];
}

const ORDER: readonly UnloadStep["action"][] = ["detach_link", "detach", "clear_slot", "unpin"];
/** A link of another type ends with its last pin. */
const DETACHABLE = ["xdp", "tcx", "netkit", "cgroup", "netns", "netfilter", "sockmap"];

/**
 * Works out how to release all that holds a program, and changes nothing.
 * @throws TsbpfError if the machine has no such program.
 * @kernel none
 */
export function planUnload(machine: Machine, id: number): UnloadPlan {
  return planUnloadIn(new ReferenceGraph(machine), id);
}

export function planUnloadIn(graph: ReferenceGraph, id: number): UnloadPlan {
  return new UnloadPlanner(graph, id).plan();
}

export function whyStuck({ path, unremovable }: MachinePin): string | undefined {
  return unremovable && `can't unpin ${path}: ${unremovable}`;
}

class UnloadPlanner {
  private readonly steps = new Map<string, UnloadStep>();
  private readonly obstacles = new Set<string>();
  private readonly program: ObjectReference;
  private filters?: ReadonlyMap<string | undefined, readonly MachineAttachment[]>;

  constructor(
    private readonly graph: ReferenceGraph,
    id: number,
  ) {
    this.program = { kind: "program", id };
    if (!graph.has(this.program)) throw new TsbpfError(`program ${id} is not loaded`);
  }

  plan(): UnloadPlan {
    const { graph, program } = this;
    this.releaseAll(program);

    const steps = [...this.steps.values()];
    steps.sort((a, b) => ORDER.indexOf(a.action) - ORDER.indexOf(b.action));
    const obstacles = [...this.obstacles];
    return {
      id: program.id,
      name: graph.name(program),
      steps,
      obstacles,
      warnings: [],
      ...freedWith(graph, program),
    };
  }

  private releaseAll(object: ObjectReference): void {
    const references = this.graph.to(object);
    if (references.length === 0) {
      this.obstacles.add(
        `what holds ${this.subject(object)} cannot be seen; prog why lists what it may be`,
      );
    }
    for (const reference of references) this.release(object, reference);
  }

  private release(held: ObjectReference, it: Reference): void {
    const { graph } = this;
    if (it.kind === "process") {
      this.obstacles.add(
        `process ${processText(it.process)} holds ${this.subject(held)}; stop it first`,
      );
    } else if (it.kind === "pin") {
      this.add(it.pin.pathHex ?? it.pin.path, {
        action: "unpin",
        pin: it.pin,
        text: `unpin ${it.pin.path}`,
      });
      const stuck = whyStuck(it.pin);
      if (stuck) this.obstacles.add(stuck);
    } else if (it.kind === "attachment") {
      this.detach(it.attachment);
    } else if (it.kind === "slot") {
      this.clear(it.slot, it.by);
    } else if (it.kind === "targets") {
      const other = graph.links.get(it.by.id)?.programId ?? 0;
      const label = graph.label({ kind: "program", id: other });
      this.obstacles.add(`${label} is attached to it; unload that first`);
    } else if (it.kind === "runs") {
      const link = graph.links.get(it.by.id);
      if (link && !link.detached && DETACHABLE.includes(link.type)) {
        const text = `detach ${graph.label(it.by)}`;
        this.add(keyOf(it.by), { action: "detach_link", linkId: link.id, text });
      }
      this.releaseAll(it.by);
    }
  }

  private detach(attachment: MachineAttachment): void {
    const { site, hook } = attachment;
    if (site.kind === "perf") {
      const holder = processText(site.process);
      this.obstacles.add(`process ${holder} keeps it on ${hookText(hook)}; stop it first`);
      return;
    }
    const step = { action: "detach", attachment, text: `detach from ${hookText(hook)}` } as const;
    const filter = filterKey(attachment);
    this.add(filter ?? `attachment ${this.steps.size}`, step);
    this.filters ??= groupBy(this.graph.machine.attachments, filterKey);
    for (const other of (filter && this.filters.get(filter)) || []) {
      if (other.programId === this.program.id) continue;
      const label = this.graph.label({ kind: "program", id: other.programId });
      this.obstacles.add(
        `its filter on ${hookText(hook)} also runs ${label}; change the filter with tc`,
      );
    }
  }

  private clear(slot: MapSlot, map: ObjectReference): void {
    const { graph } = this;
    const type = graph.maps.get(map.id)?.type;
    const place = `slot ${slot.slot} of ${graph.label(map)}`;
    if (type === "struct_ops") {
      this.obstacles.add(
        `it is ${place}, and goes with all of that: struct_ops unregister id ${map.id}`,
      );
    } else if (slot.relation === "runs" && type !== "sockmap" && type !== "sockhash") {
      this.obstacles.add(`${place} also says where packets go; update that entry first`);
    } else {
      if (slot.relation === "tail_call") this.checkTailCall(slot, place);
      this.add(place, { action: "clear_slot", slot, text: `clear ${place}` });
    }
  }

  private checkTailCall({ mapId, slot }: MapSlot, place: string): void {
    const { graph } = this;
    if (graph.maps.get(mapId)?.frozen) {
      this.obstacles.add(`can't clear ${place}: the map is frozen`);
      return;
    }
    const callers = this.callersThrough(mapId);
    const remove = `run map delete id ${mapId} key ${u32Bytes(Number(slot)).join(" ")}`;
    const calls = (it: ObjectReference): string =>
      `${graph.label(it)} can tail-call it through ${place}`;
    const running = callers.find((it) => this.isRunning(it));
    // What stays loaded with no holder in sight has one all the same, such as a socket.
    const hidden = callers.find((it) => graph.to(it).length === 0);
    const unlisted = callers.find((it) => graph.hasUnlistedHooks(it));
    const [nearest] = callers;
    const unseen = hidingHolders(graph.machine);
    if (running) {
      this.obstacles.add(`${calls(running)}; unload that first, or ${remove}`);
    } else if (hidden) {
      this.obstacles.add(
        `${calls(hidden)}, and is in use by a holder that cannot be seen; release that first, or ${remove}`,
      );
    } else if (unlisted) {
      const type = graph.programs.get(unlisted.id)?.type;
      this.obstacles.add(
        `${calls(unlisted)}, and may be in use: the kernel does not list where ${type} programs are; unload that first, or ${remove}`,
      );
    } else if (nearest && unseen) {
      this.obstacles.add(
        `${calls(nearest)}, and may be in use in what was not seen (${unseen}); unload that first, or ${remove}`,
      );
    }
  }

  /** The programs whose tail calls lead to an array, nearest first, but not by way of the one that is to go. */
  private callersThrough(mapId: number): ObjectReference[] {
    const pending: ObjectReference[] = [{ kind: "map", id: mapId }];
    const seen = new Set([this.program, ...pending].map(keyOf));
    for (const object of pending) {
      for (const it of this.graph.to(object)) {
        const leadsHere =
          it.kind === "uses" || (it.kind === "slot" && it.slot.relation === "tail_call");
        if (!leadsHere || seen.has(keyOf(it.by))) continue;
        seen.add(keyOf(it.by));
        pending.push(it.by);
      }
    }
    return pending.filter(({ kind }) => kind === "program");
  }

  /** Whether a hook or a process can start a program. */
  private isRunning(program: ObjectReference): boolean {
    return this.graph.to(program).some((it) => {
      if (it.kind === "runs") return !this.graph.links.get(it.by.id)?.detached;
      if (it.kind === "slot") return it.slot.relation !== "tail_call";
      return it.kind === "attachment" || it.kind === "process";
    });
  }

  private add(key: string, step: UnloadStep): void {
    if (!this.steps.has(key)) this.steps.set(key, step);
  }

  private subject(object: ObjectReference): string {
    return object.kind === "link" ? `its ${this.graph.label(object)}` : "it";
  }
}

/** Equal for the classifier and the actions of one tc filter, and for each device of a shared block. */
export function filterKey({ site }: MachineAttachment): string | undefined {
  if (site.kind !== "tc") return undefined;
  const { ifindex, parent, handle, info, chain } = site.filter;
  return `filter ${[site.netns, ifindex, parent, handle, info, chain]}`;
}
