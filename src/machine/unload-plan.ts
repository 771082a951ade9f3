import { u32Bytes } from "../base/bytes";
import { TsbpfError } from "../base/errors";
import { processText } from "../host/process/workload";
import type { Hook } from "../link/hook/hook";
import { IN_BLOCK } from "../link/net/tc";
import {
  deviceKey,
  keyOf,
  type Machine,
  type MachineAttachment,
  type MachinePin,
  type MapSlot,
  mapWith,
  type ObjectReference,
  programWith,
} from "./model";
import { type Reference, ReferenceGraph } from "./references";
import { isDetachable, type LostCall, planRelease, type Release } from "./release";

/** One change that an unload makes. */
export type UnloadStep = { readonly text: string } & Readonly<
  | { action: "detach"; attachment: MachineAttachment }
  | { action: "detach_link"; linkId: number }
  | { action: "clear_slot"; slot: MapSlot }
  | { action: "unpin"; pin: MachinePin }
>;

/** What unloading a program takes. It can be carried out only if it has no obstacles. */
export interface UnloadPlan extends Pick<Release, "frees" | "stays"> {
  readonly id: number;
  readonly name: string;
  /** In order: hooks, then slots of maps, then pins. */
  readonly steps: readonly UnloadStep[];
  /** The holders that it must not or cannot release, each with what a person can do. */
  readonly obstacles: readonly string[];
}

const ORDER: readonly UnloadStep["action"][] = ["detach_link", "detach", "clear_slot", "unpin"];
/** Where libxdp pins the members of a dispatcher. The second number is the dispatcher's id. */
const LIBXDP_PIN = /\/xdp\/dispatch-\d+-\d+\/prog\d+-(prog|link)$/;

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

export function unpinStep(pin: MachinePin): UnloadStep {
  return { action: "unpin", pin, text: `unpin ${pin.path}` };
}

export function whyStuck({ path, unremovable }: MachinePin): string | undefined {
  return unremovable && `can't unpin ${path}: ${unremovable}`;
}

class UnloadPlanner {
  private readonly steps = new Map<string, UnloadStep>();
  private readonly obstacles = new Set<string>();
  private readonly program: ObjectReference;

  constructor(
    private readonly graph: ReferenceGraph,
    id: number,
  ) {
    this.program = programWith(id);
    if (!graph.has(this.program)) throw new TsbpfError(`program ${id} is not loaded`);
  }

  plan(): UnloadPlan {
    const { graph, program } = this;
    this.releaseAll(program);
    const { frees, stays, lostCalls } = planRelease(graph, { objects: [program] });
    const calls = lostCalls();
    for (const slot of new Set(calls.map((it) => it.slot))) {
      const through = calls.filter((it) => it.slot === slot);
      const surest = through.find(({ use }) => use.level === "running") ?? through[0];
      this.obstacles.add(this.lostCallText(surest as LostCall));
    }
    const steps = [...this.steps.values()];
    steps.sort((a, b) => ORDER.indexOf(a.action) - ORDER.indexOf(b.action));
    const obstacles = [...this.obstacles];
    return { id: program.id, name: graph.name(program), steps, obstacles, frees, stays };
  }

  private releaseAll(object: ObjectReference): void {
    if (this.graph.hasHiddenHolder(object))
      this.obstacles.add(
        `what holds ${this.subject(object)} cannot be seen; prog why lists what it may be`,
      );
    for (const reference of this.graph.to(object)) this.release(reference);
  }

  private release(it: Reference): void {
    const { graph, obstacles } = this;
    if (it.kind === "process") {
      obstacles.add(
        `process ${processText(it.process)} holds ${this.subject(it.to)}; stop it first`,
      );
    } else if (it.kind === "pin") {
      this.add(it.pin.pathHex ?? it.pin.path, unpinStep(it.pin));
      const obstacle = whyStuck(it.pin) ?? this.whyLibxdpNeeds(it.pin);
      if (obstacle) obstacles.add(obstacle);
    } else if (it.kind === "attachment") {
      this.detach(it.attachment);
    } else if (it.kind === "slot") {
      this.clear(it.slot);
    } else if (it.kind === "targets") {
      const other = programWith(graph.links.get(it.by.id)?.programId ?? 0);
      const [byLibxdp] = graph.pinsOf(it.by).flatMap((pin) => this.whyLibxdpNeeds(pin) ?? []);
      obstacles.add(byLibxdp ?? `${graph.label(other)} is attached to it; unload that first`);
    } else if (it.kind === "runs") {
      const text = `detach ${graph.label(it.by)}`;
      if (isDetachable(graph, it.by))
        this.add(keyOf(it.by), { action: "detach_link", linkId: it.by.id, text });
      this.releaseAll(it.by);
    }
  }

  /** While its dispatcher is on a device, libxdp refuses all work there unless it finds each member's pins. */
  private whyLibxdpNeeds({ path }: MachinePin): string | undefined {
    if (!LIBXDP_PIN.test(path)) return undefined;
    const dispatcher = Number(/-(\d+)\/[^/]+$/.exec(path)?.[1]);
    const { graph, program } = this;
    const { hook } = graph.machine.attachments.find((it) => it.programId === dispatcher) ?? {};
    if (hook?.kind !== "xdp") return undefined;
    const choice = program.id === dispatcher ? "--all" : `--id ${program.id}`;
    return `libxdp keeps it on ${graph.hookText(hook)}, and only libxdp can change its dispatcher; use the tool that loaded it, or run xdp-loader unload ${hook.device.name} ${choice}`;
  }

  private detach(attachment: MachineAttachment): void {
    const { hook, process } = attachment;
    const place = this.graph.hookText(hook);
    if (process) {
      this.obstacles.add(`process ${processText(process)} keeps it on ${place}; stop it first`);
      return;
    }
    const isShared = hook.kind === "tc" && hook.filter.ifindex >>> 0 === IN_BLOCK;
    const others = isShared ? `, and from all else that shares block ${hook.filter.parent}` : "";
    const step = { action: "detach", attachment, text: `detach from ${place}${others}` } as const;
    this.add(filterKey(hook) ?? `attachment ${this.steps.size}`, step);
    const other = hook.kind === "tc" && this.otherWorkOf(hook);
    if (other)
      this.obstacles.add(`its filter on ${place} also runs ${other}; change the filter with tc`);
  }

  /** A filter goes as a whole. */
  private otherWorkOf(hook: Extract<Hook, { kind: "tc" }>): string | undefined {
    const { graph, program } = this;
    const other = graph.machine.attachments.find(
      (it) => it.programId !== program.id && filterKey(it.hook) === filterKey(hook),
    );
    if (other) return graph.label(programWith(other.programId));
    const { filters = [] } = (hook.isAction && graph.devices.get(deviceKey(hook.device))) || {};
    const filter = filters.find(
      ({ address }) => filterKey({ ...hook, filter: address }) === filterKey(hook),
    );
    const action = filter?.actions?.find(({ id }) => id !== program.id);
    return action && `the action ${action.kind}`;
  }

  private clear(slot: MapSlot): void {
    const { type, frozen } = this.graph.maps.get(slot.mapId) ?? {};
    const place = this.slotText(slot);
    if (type === "struct_ops") {
      this.obstacles.add(
        `it is ${place}, and goes with all of that: struct_ops unregister id ${slot.mapId}`,
      );
    } else if (slot.relation === "runs" && type !== "sockmap" && type !== "sockhash") {
      this.obstacles.add(`${place} also says where packets go; update that entry first`);
    } else {
      if (slot.relation === "tail_call" && frozen)
        this.obstacles.add(`can't clear ${place}: the map is frozen`);
      this.add(place, { action: "clear_slot", slot, text: `clear ${place}` });
    }
  }

  private lostCallText({ slot, caller, use: { level, entry = caller } }: LostCall): string {
    const { graph } = this;
    const calls = `${graph.label(entry)} can tail-call it through ${this.slotText(slot)}`;
    const remove = `run map delete id ${slot.mapId} key ${u32Bytes(Number(slot.slot)).join(" ")}`;
    if (graph.hasHiddenHolder(entry))
      return `${calls}, and is in use by a holder that cannot be seen; release that first, or ${remove}`;
    const doubt = level === "unknown" ? ", and may be in use: not all its holders are known" : "";
    return `${calls}${doubt}; unload that first, or ${remove}`;
  }

  private slotText({ slot, mapId }: MapSlot): string {
    return `slot ${slot} of ${this.graph.label(mapWith(mapId))}`;
  }

  private add(key: string, step: UnloadStep): void {
    if (!this.steps.has(key)) this.steps.set(key, step);
  }

  private subject(object: ObjectReference): string {
    return object.kind === "link" ? `its ${this.graph.label(object)}` : "it";
  }
}

/** Equal for the classifier and the actions of one tc filter, and for each device of a shared block. */
export function filterKey(hook: Hook): string | undefined {
  if (hook.kind !== "tc") return undefined;
  const { ifindex, parent, handle, info, chain } = hook.filter;
  return `filter ${[hook.device.netns, ifindex, parent, handle, info, chain]}`;
}
