import { groupBy } from "../base/records";
import type { NetworkNamespace } from "../host/namespace/network";
import { type ProcessDescription, podText } from "../host/process/workload";
import { type Hook, isReplacement, namespaceOfHook, ownerOfHook } from "../link/hook/hook";
import { hookText, type Namespaces } from "../link/hook/wording";
import { type MemoryFigure, totalMemory } from "../map/memory";
import {
  deviceKey,
  keyOf,
  linkWith,
  type Machine,
  type MachineAttachment,
  type MachineDevice,
  type MachineLink,
  type MachineMap,
  type MachinePin,
  type MachineProgram,
  type MapSlot,
  mapWith,
  type ObjectReference,
  programWith,
  slotsWithoutLinks,
} from "./model";

/** `by` is the object that has the reference. */
type Holder = Readonly<
  | { kind: "process"; process: ProcessDescription }
  | { kind: "pin"; pin: MachinePin }
  | { kind: "attachment"; attachment: MachineAttachment }
  | { kind: "registration"; ops: string }
  | { kind: "slot"; by: ObjectReference; slot: MapSlot }
  /** A link `runs` its program or struct_ops map, and `targets` what it hangs on or iterates over. */
  | { kind: "runs" | "targets" | "uses"; by: ObjectReference }
>;

/** One reference that keeps the object `to` alive. */
export type Reference = Holder & { readonly to: ObjectReference };

/** A program that has replaced a function of another, as behind a dispatcher. */
export interface Member {
  readonly programId: number;
  readonly symbol: string;
  /** It stands for the whole program, whose own code then never runs. */
  readonly isEntry: boolean;
  /** Behind libxdp's dispatcher, a bit for each verdict after which the next member runs. */
  readonly chainActions: number | undefined;
}

/** The hooks and the types of link that take exactly one reference. A driver takes one for each queue. */
const ONE_REFERENCE = ["tc", "tcx", "netkit", "cgroup", "netns", "netfilter", "tracing", "iter"];

/** A machine's objects by key, with the references between them. */
export class ReferenceGraph {
  readonly programs: ReadonlyMap<number, MachineProgram>;
  readonly maps: ReadonlyMap<number, MachineMap>;
  readonly links: ReadonlyMap<number, MachineLink>;
  readonly namespaces: Namespaces;
  readonly devices: ReadonlyMap<string, MachineDevice>;
  readonly objects: readonly ObjectReference[];
  private readonly incoming: ReadonlyMap<string, Reference[]>;
  private readonly outgoing: ReadonlyMap<string | false, Reference[]>;

  constructor(readonly machine: Machine) {
    const byId = <T extends { id: number }>(all: readonly T[]) =>
      new Map(all.map((it) => [it.id, it]));
    this.programs = byId(machine.programs);
    this.maps = byId(machine.maps);
    this.links = byId(machine.links);
    this.namespaces = new Map(machine.namespaces.map((it) => [it.inode, it]));
    this.devices = new Map(machine.devices.map((it) => [deviceKey(it), it]));
    this.objects = [
      ...Array.from(this.programs.keys(), programWith),
      ...Array.from(this.maps.keys(), mapWith),
      ...Array.from(this.links.keys(), linkWith),
    ];
    // Objects come and go while a machine is read, so a reference may have lost an end.
    const references = Array.from(holdersIn(machine), ([{ kind, id }, holder]) => ({
      ...holder,
      to: { kind, id },
    })).filter(({ to }) => this.has(to));
    this.incoming = groupBy(references, ({ to }) => keyOf(to));
    this.outgoing = groupBy(references, (it) => "by" in it && keyOf(it.by));
  }

  has({ kind, id }: ObjectReference): boolean {
    return { program: this.programs, map: this.maps, link: this.links }[kind].has(id);
  }

  /** What keeps the object alive. */
  to(object: ObjectReference): readonly Reference[] {
    return this.incoming.get(keyOf(object)) ?? [];
  }

  /** What the object keeps alive. */
  from(object: ObjectReference): readonly Reference[] {
    return this.outgoing.get(keyOf(object)) ?? [];
  }

  pinsOf(object: ObjectReference): MachinePin[] {
    return this.to(object).flatMap((it) => (it.kind === "pin" ? it.pin : []));
  }

  /** The programs that use a map. */
  usersOf(mapId: number): ObjectReference[] {
    return this.to(mapWith(mapId)).flatMap((it) => (it.kind === "uses" ? it.by : []));
  }

  /** What has replaced the functions of a program, in the order of their names. */
  membersOf(id: number): Member[] {
    const { name, chainActions } = this.programs.get(id) ?? {};
    const members = this.to(programWith(id)).flatMap((it): Member[] => {
      const { hook, programId = 0 } = (it.kind === "targets" && this.links.get(it.by.id)) || {};
      if (!isReplacement(hook)) return [];
      const { symbol } = hook;
      const rank = Number(/^prog(\d)$/.exec(symbol)?.[1]);
      return [{ programId, symbol, isEntry: symbol === name, chainActions: chainActions?.[rank] }];
    });
    return members.sort((a, b) => a.symbol.localeCompare(b.symbol, "en", { numeric: true }));
  }

  /**
   * Whether more holds the object than can be seen, such as a socket or a removed cgroup. Undefined
   * if that is not known: a process, and some hooks, may take any number of references.
   */
  hasHiddenHolder(object: ObjectReference): boolean | undefined {
    const seen = this.to(object);
    if (seen.length === 0) return true;
    // Whoever has a link's fd can reach only what the link shows.
    if (object.kind === "link") return false;
    const count = this.record(object)?.references;
    const isCountable = (it: Reference): boolean => {
      if (it.kind === "slot") return it.slot.relation !== "runs";
      if (it.kind === "attachment") return ONE_REFERENCE.includes(it.attachment.hook.kind);
      if (it.kind !== "runs") return ["pin", "uses", "targets"].includes(it.kind);
      const { detached, type = "" } = this.links.get(it.by.id) ?? {};
      return detached === true || ONE_REFERENCE.includes(type);
    };
    const { size } = new Set(seen.map((it) => (it.kind === "pin" && it.pin.inode) || it));
    return count !== undefined && seen.every(isCountable) ? count > size : undefined;
  }

  name(object: ObjectReference): string {
    return this.record(object)?.name ?? "";
  }

  memory(object: ObjectReference): MemoryFigure {
    const record = this.record(object);
    return totalMemory(record ? [record] : []);
  }

  /** `prog 12 filter`, `map 3 flows` or `link 7 (xdp eth0)`. */
  label(object: ObjectReference): string {
    const { kind, id } = object;
    if (kind !== "link")
      return `${kind === "map" ? kind : "prog"} ${id} ${this.name(object)}`.trimEnd();
    const { type, hook, detached } = this.links.get(id) ?? {};
    return `link ${id} (${hook ? this.hookText(hook) : `${type}${detached ? ", detached" : ""}`})`;
  }

  /** With the program whose function it is, or the pod whose host's end it is on. */
  hookText(hook: Hook): string {
    const text = hookText(hook, this.namespaces);
    if (hook.kind === "program") return `${text} of ${this.label(programWith(hook.programId))}`;
    const pod = "device" in hook ? podText(this.podBehind(hook.device)) : undefined;
    return pod ? `${text} [${pod}]` : text;
  }

  /** The first process of the pod that has the other end of a device. */
  podBehind(device: { netns: number; ifindex: number }): ProcessDescription | undefined {
    const { peer } = this.devices.get(deviceKey(device)) ?? {};
    const { process, fd, own } = (peer && this.namespaces.get(peer.netns)) ?? {};
    const isInPod = process?.pod && fd === undefined && !own && peer?.netns !== device.netns;
    return isInPod ? process : undefined;
  }

  /** The namespace of a hook, unless it is the one from which the machine was read. */
  foreignNamespace(hook: Hook): NetworkNamespace | undefined {
    const namespace = this.namespaces.get(namespaceOfHook(hook) ?? 0);
    return namespace?.own ? undefined : namespace;
  }

  record({ kind, id }: ObjectReference): MachineProgram | MachineMap | undefined {
    return kind === "link" ? undefined : (kind === "map" ? this.maps : this.programs).get(id);
  }
}

function* holdersIn(machine: Machine): Generator<[ObjectReference, Holder]> {
  for (const attachment of machine.attachments) {
    if (attachment.linkId === undefined)
      yield [programWith(attachment.programId), { kind: "attachment", attachment }];
  }
  for (const { mapId, ops } of machine.registrations)
    yield [mapWith(mapId), { kind: "registration", ops }];
  for (const { id, programId, structOpsMapId, iteratedMapId, hook } of machine.links) {
    const by = linkWith(id);
    yield [structOpsMapId ? mapWith(structOpsMapId) : programWith(programId), { kind: "runs", by }];
    const target = iteratedMapId ? mapWith(iteratedMapId) : ownerOfHook(hook);
    if (target) yield [target, { kind: "targets", by }];
  }
  for (const slot of slotsWithoutLinks(machine))
    yield [slot, { kind: "slot", by: mapWith(slot.mapId), slot }];
  for (const { id, mapIds } of machine.programs)
    for (const mapId of mapIds) yield [mapWith(mapId), { kind: "uses", by: programWith(id) }];
  for (const pin of machine.pins) yield [pin, { kind: "pin", pin }];
  for (const hold of machine.holds) yield [hold, { kind: "process", process: hold.process }];
}
