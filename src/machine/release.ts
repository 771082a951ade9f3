// What follows when references are dropped, by the kernel's rules. It changes nothing.

import { definedMembers } from "../base/records";
import { type Estimated, type MemoryFigure, totalMemory } from "../map/memory";
import { inUse, type Losses, type Use } from "./in-use";
import {
  keyOf,
  type MachineAttachment,
  type MachinePin,
  type MapSlot,
  mapWith,
  type ObjectReference,
  programWith,
} from "./model";
import type { Reference, ReferenceGraph } from "./references";

/** A program or a map, and its memory in bytes. */
export type SizedObject = ObjectReference & {
  readonly name: string;
  readonly bytes: number;
  readonly estimated?: Estimated | undefined;
};

export interface ReleaseRequest {
  /** They go, whatever holds them. */
  readonly objects?: readonly ObjectReference[];
  readonly pins?: readonly MachinePin[];
  /** The links that are detached, where their kind can be. */
  readonly links?: readonly ObjectReference[];
  /** The programs that are taken off hooks without links. */
  readonly attachments?: readonly MachineAttachment[];
}

/** A program that stays, and may be in use, would fall through its tail call to this slot. */
export interface LostCall {
  readonly slot: MapSlot;
  readonly caller: ObjectReference;
  readonly use: Use;
}

/** A link of another type ends with its last pin. */
const DETACHABLE = ["xdp", "tcx", "netkit", "cgroup", "netns", "netfilter", "sockmap"];

export function isDetachable(graph: ReferenceGraph, { id }: ObjectReference): boolean {
  const link = graph.links.get(id);
  return link !== undefined && !link.detached && DETACHABLE.includes(link.type);
}

export interface Release {
  /** What goes, each after that which held it. */
  readonly frees: readonly SizedObject[];
  /** What loses a reference, and others keep. */
  readonly stays: readonly SizedObject[];
  /** The ids of the program arrays that lose programs. */
  readonly emptied: ReadonlySet<number>;
  lostCalls(): LostCall[];
  useAfter(object: ObjectReference): Use;
}

export function planRelease(graph: ReferenceGraph, request: ReleaseRequest): Release {
  const { objects = [], pins = [], links = [], attachments = [] } = request;
  const references = new Set<Reference>();
  const freed = new Map(objects.map((it) => [keyOf(it), it]));
  const kept = new Map<string, { object: ObjectReference; all: number; byUsers: number }>();
  const isByUser = ({ kind }: Reference): boolean => kind === "pin" || kind === "process";
  const unpinned = new Set(pins);
  const pending = [
    ...objects.flatMap((it) => [...graph.to(it), ...graph.from(it)]),
    ...attachments.flatMap((one) =>
      graph
        .to(programWith(one.programId))
        .filter((it) => it.kind === "attachment" && it.attachment === one),
    ),
    ...pins.flatMap((pin) =>
      graph.to(pin).filter((it) => it.kind === "pin" && unpinned.has(it.pin)),
    ),
  ];
  for (const reference of pending) {
    if (references.has(reference)) continue;
    references.add(reference);
    const { to: object } = reference;
    if (freed.has(keyOf(object))) continue;
    const left = kept.get(keyOf(object)) ?? {
      object,
      all: graph.to(object).length + (graph.hasHiddenHolder(object) ? 1 : 0),
      byUsers: graph.to(object).filter(isByUser).length,
    };
    kept.set(keyOf(object), left);
    // The kernel empties a program array with its last pin or fd, whatever programs use it.
    const isEmptied = isByUser(reference) && --left.byUsers === 0;
    if (--left.all === 0) freed.set(keyOf(object), object);
    for (const it of left.all === 0 || isEmptied ? graph.from(object) : [])
      if (left.all === 0 || isTailCall(it)) pending.push(it);
  }
  const detached = links.filter((it) => isDetachable(graph, it)).map(keyOf);
  const stays = [...kept].flatMap(([key, { object }]) => (freed.has(key) ? [] : object));
  const losses = { references, ended: new Set([...freed.keys(), ...detached]) };
  let useOf: Release["useAfter"] | undefined;
  const useAfter = (object: ObjectReference): Use => {
    useOf ??= inUse(graph, losses);
    return useOf(object);
  };
  return {
    useAfter,
    frees: Array.from(freed.values(), (it) => sized(graph, it)),
    stays: stays.map((it) => sized(graph, it)),
    emptied: new Set([...references].filter(isTailCall).map(({ by }) => by.id)),
    lostCalls: () => lostCalls(graph, losses, useAfter),
  };
}

export function isTailCall(it: Reference): it is Reference & { kind: "slot" } {
  return it.kind === "slot" && it.slot.relation === "tail_call";
}

export function freedMemory(frees: readonly SizedObject[]): MemoryFigure {
  return totalMemory(frees.map(({ bytes, estimated }) => ({ memory: bytes, estimated })));
}

function lostCalls(graph: ReferenceGraph, losses: Losses, useOf: Release["useAfter"]): LostCall[] {
  const slots = [...losses.references].filter(isTailCall).map(({ slot }) => slot);
  const callersOf = (mapId: number): ObjectReference[] =>
    graph
      .to(mapWith(mapId))
      .flatMap((it) =>
        it.kind === "uses" ? it.by : it.kind === "slot" ? graph.usersOf(it.by.id) : [],
      );
  return slots.flatMap((slot) =>
    callersOf(slot.mapId)
      .map((caller) => ({ slot, caller, use: useOf(caller) }))
      .filter(({ use }) => use.level !== "idle"),
  );
}

function sized(graph: ReferenceGraph, object: ObjectReference): SizedObject {
  const { memory: bytes, estimated } = graph.memory(object);
  return definedMembers({
    kind: object.kind,
    id: object.id,
    name: graph.name(object),
    bytes,
    estimated,
  });
}
