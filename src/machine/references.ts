import type { NetworkNamespace } from "../host/namespace/network";
import type { ProcessDescription } from "../host/process/workload";
import { type MemoryFigure, totalMemory } from "../map/memory";
import {
  type HookName,
  keyOf,
  type Machine,
  type MachineAttachment,
  type MachineLink,
  type MachineMap,
  type MachinePin,
  type MachineProgram,
  type MapSlot,
  type ObjectReference,
  slotsWithoutLinks,
} from "./model";

/** One reference that keeps an object alive. `by` is the object that has it. */
export type Reference = Readonly<
  | { kind: "process"; process: ProcessDescription }
  | { kind: "pin"; pin: MachinePin }
  | { kind: "attachment"; attachment: MachineAttachment }
  | { kind: "registration"; ops: string }
  | { kind: "slot"; by: ObjectReference; slot: MapSlot }
  /** A link `runs` its program or struct_ops map, and `targets` what it hangs on or iterates over. */
  | { kind: "runs" | "targets" | "uses"; by: ObjectReference }
>;

/** The kernel lists no hook for these, or they need none. */
const UNLISTED_HOOKS =
  /^(socket_filter|sk_reuseport|lwt_\w+|lirc_mode2|sched_act|perf_event|syscall)$/;

/** A machine's objects by key, with the references between them. */
export class ReferenceGraph {
  readonly programs: ReadonlyMap<number, MachineProgram>;
  readonly maps: ReadonlyMap<number, MachineMap>;
  readonly links: ReadonlyMap<number, MachineLink>;
  private readonly namespaces: ReadonlyMap<number, NetworkNamespace>;
  private readonly incoming = new Map<string, Reference[]>();
  private readonly outgoing = new Map<string, { to: ObjectReference; reference: Reference }[]>();
  private running: Set<string> | undefined;
  private usable: Set<string> | undefined;

  /** Where `machine` is one with some holders taken away, `actual` is the graph of the real one. */
  constructor(
    readonly machine: Machine,
    private readonly actual?: ReferenceGraph,
  ) {
    const byId = <T extends { id: number }>(all: readonly T[]) =>
      new Map(all.map((it) => [it.id, it]));
    this.programs = byId(machine.programs);
    this.maps = byId(machine.maps);
    this.links = byId(machine.links);
    this.namespaces = new Map(machine.namespaces.map((it) => [it.inode, it]));

    for (const attachment of machine.attachments) {
      if (attachment.linkId !== undefined) continue;
      this.add(program(attachment.programId), { kind: "attachment", attachment });
    }
    for (const { mapId, ops } of machine.registrations)
      this.add(map(mapId), { kind: "registration", ops });
    for (const { id, programId, structOpsMapId, iteratedMapId, parent } of machine.links) {
      const by = { kind: "link", id } as const;
      this.add(structOpsMapId ? map(structOpsMapId) : program(programId), { kind: "runs", by });
      const target = iteratedMapId ? map(iteratedMapId) : parent;
      if (target) this.add(target, { kind: "targets", by });
    }
    for (const slot of slotsWithoutLinks(machine))
      this.add(slot, { kind: "slot", by: map(slot.mapId), slot });
    for (const { id, mapIds } of machine.programs) {
      for (const mapId of mapIds) this.add(map(mapId), { kind: "uses", by: program(id) });
    }
    for (const pin of machine.pins) this.add(pin, { kind: "pin", pin });
    for (const hold of machine.holds) this.add(hold, { kind: "process", process: hold.process });
  }

  has({ kind, id }: ObjectReference): boolean {
    return { program: this.programs, map: this.maps, link: this.links }[kind].has(id);
  }

  /** What keeps the object alive. */
  to(object: ObjectReference): readonly Reference[] {
    return this.incoming.get(keyOf(object)) ?? [];
  }

  /** What the object keeps alive. */
  from(object: ObjectReference): readonly { to: ObjectReference; reference: Reference }[] {
    return this.outgoing.get(keyOf(object)) ?? [];
  }

  /** The programs that use a map. */
  usersOf(mapId: number): ObjectReference[] {
    return this.to(map(mapId)).flatMap((it) => (it.kind === "uses" ? it.by : []));
  }

  /** Whether a program is on a hook or can be reached from one, or such a program can reach a map. */
  isInUse(object: ObjectReference): boolean {
    this.running ??= this.reachedFromHooks();
    return this.running.has(keyOf(object));
  }

  /** Whether it is in use, or can be reached from a process or from a hook that is not listed. */
  mayBeInUse(object: ObjectReference): boolean {
    this.usable ??= this.reachedFrom([
      ...this.machine.holds,
      ...Array.from(this.programs.keys(), program).filter((it) => this.hasUnlistedHooks(it)),
    ]);
    return this.isInUse(object) || this.usable.has(keyOf(object));
  }

  /** Whether it is a program of a type that may be on a hook which the model does not have. */
  hasUnlistedHooks({ kind, id }: ObjectReference): boolean {
    return kind === "program" && UNLISTED_HOOKS.test(this.programs.get(id)?.type ?? "");
  }

  name({ kind, id }: ObjectReference): string {
    return kind === "link"
      ? ""
      : ((kind === "map" ? this.maps : this.programs).get(id)?.name ?? "");
  }

  memory({ kind, id }: ObjectReference): MemoryFigure {
    const record =
      kind === "link" ? undefined : (kind === "map" ? this.maps : this.programs).get(id);
    return totalMemory(record ? [record] : []);
  }

  /** `prog 12 filter`, `map 3 flows` or `link 7 (xdp eth0)`. */
  label(object: ObjectReference): string {
    const { kind, id } = object;
    if (kind !== "link")
      return `${kind === "map" ? kind : "prog"} ${id} ${this.name(object)}`.trimEnd();
    const { type, hook, detached } = this.links.get(id) ?? {};
    return `link ${id} (${hook ? hookText(hook) : `${type}${detached ? ", detached" : ""}`})`;
  }

  /** The namespace of an attachment, unless it is the one from which the machine was read. */
  foreignNamespace({ site }: MachineAttachment): NetworkNamespace | undefined {
    const namespace = "netns" in site ? this.namespaces.get(site.netns) : undefined;
    return namespace?.own ? undefined : namespace;
  }

  /** Objects come and go while a machine is read, so a reference may have lost an end. */
  private add({ kind, id }: ObjectReference, reference: Reference): void {
    const to = { kind, id };
    if (!this.has(to)) return;
    append(this.incoming, keyOf(to), reference);
    if ("by" in reference) append(this.outgoing, keyOf(reference.by), { to, reference });
  }

  private reachedFromHooks(): Set<string> {
    const { attachments, links, slots, registrations } = this.machine;
    return this.reachedFrom([
      ...attachments.map(({ programId }) => program(programId)),
      ...links.filter(({ detached }) => !detached).map(({ programId }) => program(programId)),
      ...registrations.map(({ mapId }) => map(mapId)),
      // Something keeps these loaded, and it is most likely their hook.
      ...Array.from(this.programs.keys(), program).filter(
        (it) => this.hasUnlistedHooks(it) && (this.actual ?? this).to(it).length === 0,
      ),
      ...slots.filter(
        (it) => it.relation === "runs" && this.maps.get(it.mapId)?.type !== "struct_ops",
      ),
    ]);
  }

  private reachedFrom(pending: ObjectReference[]): Set<string> {
    const reached = new Set<string>();
    for (const object of pending) {
      if (reached.has(keyOf(object))) continue;
      reached.add(keyOf(object));
      for (const { to } of this.from(object)) pending.push(to);
    }
    return reached;
  }
}

export function hookText({ type, target }: HookName): string {
  return `${type} ${target}`.trimEnd();
}

const program = (id: number): ObjectReference => ({ kind: "program", id });
const map = (id: number): ObjectReference => ({ kind: "map", id });

function append<T>(lists: Map<string, T[]>, key: string, item: T): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
