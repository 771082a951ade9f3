// Program arrays and maps of maps. The loader fills in what the object declares, and what was put
// there by hand is carried over.

import { u32Bytes } from "../../base/bytes";
import { asOperation, unlessErrno } from "../../base/errors";
import { readBatches } from "../../map/bulk/read";
import { entryLayout } from "../../map/layout";
import { BpfMap } from "../../map/map";
import { Program } from "../../program/program";
import { systemError } from "../../sys/syscall";
import { BPF_MAP_TYPE_PROG_ARRAY } from "../../uapi/bpf";
import { E2BIG, ENOENT } from "../../uapi/errno";
import { decodeEntries } from "../merge/baseline";
import type { MapRecord } from "../store/record";
import type { Parts } from "../store/version";
import { type Declared, definitionChanges, hasSameLayout } from "./definitions";
import type { Losses } from "./losses";

export interface Slot {
  readonly key: Buffer;
  readonly id: number;
  /** The name of the application's own program or map that it holds. */
  readonly name: string | undefined;
  /** It holds what the object put there. */
  readonly isDeclared: boolean;
}

export function isProgramArray({ type }: MapRecord): boolean {
  return type === BPF_MAP_TYPE_PROG_ARRAY;
}

/** The id of the program or map under each key. */
export function heldIds(map: BpfMap): { key: Buffer; id: number }[] {
  const held: { key: Buffer; id: number }[] = [];
  for (const batch of readBatches(map)) {
    for (let i = 0; i < batch.count; i++) {
      const errno = batch.errors[i] as number;
      if (errno === 0)
        held.push({ key: Buffer.from(batch.key(i)), id: batch.value(i).readUInt32LE() });
      else if (errno !== ENOENT) throw systemError("BPF_MAP_LOOKUP_ELEM", errno);
    }
  }
  return held;
}

export function filledSlots(version: Parts, record: MapRecord): Slot[] {
  const map = version.map(record.name);
  const own = isProgramArray(record) ? version.programs : version.maps;
  return (map ? heldIds(map) : []).map(({ key, id }) => {
    const name = own.find((it) => it.id === id)?.name;
    const isDeclared = record.slots.some(
      (it) => it.name === name && key.equals(u32Bytes(it.index)),
    );
    return { key, id, name, isDeclared };
  });
}

/** The slots that the object fills, and that are empty now. */
export function emptiedSlots(version: Parts, record: MapRecord): MapRecord["slots"] {
  const map = version.map(record.name);
  if (!map || !isProgramArray(record)) return [];
  return record.slots.filter(({ index }) => map.lookupId(index) === undefined);
}

export function slotText({ key }: Slot): string {
  return key.length === 4 ? `slot ${key.readUInt32LE()}` : `key ${key.toString("hex")}`;
}

/** Whether the maps that fit into the one map of maps fit into the other. */
export function hasSameInner([old, oldBtf]: Declared, [now, btf]: Declared): boolean {
  if (!old.inner || !now.inner) return old.inner === now.inner;
  const isSame = definitionChanges(old.inner, now.inner).length === 0;
  return isSame && hasSameLayout([old.inner, oldBtf], [now.inner, btf]);
}

export function slotSnapshot(slots: readonly Slot[]): Buffer {
  return Buffer.concat([...slots.map(({ key }) => key), ...slots.map(({ id }) => u32Bytes(id))]);
}

/** Brings over the slots that were filled or emptied since a snapshot. It can be repeated. */
export function carryLaterSlots(
  snapshot: Buffer,
  [old, from]: readonly [Parts, MapRecord],
  [next, to]: readonly [Parts, MapRecord],
  losses: Losses,
): void {
  const known = decodeEntries(snapshot, entryLayout(from.keySize, 4, undefined));
  const before = new Map(
    Array.from({ length: known.count }, (_, i) => [
      known.key(i).toString("hex"),
      known.value(i).readUInt32LE(),
    ]),
  );
  const slots = filledSlots(old, from);
  const changed = slots.filter(({ key, id }) => before.get(key.toString("hex")) !== id);
  carrySlots(
    changed.map((it) => ({ ...it, isDeclared: false })),
    [old, from],
    [next, to],
    losses,
  );
  for (const { key } of slots) before.delete(key.toString("hex"));
  const map = next.map(to.name) as BpfMap;
  for (const key of from.keySize === to.keySize ? before.keys() : [])
    unlessErrno([E2BIG], () => map.delete(Buffer.from(key, "hex")));
}

/** Whether what one map of programs or maps holds can go into the other. */
export function slotsFit(old: Declared, now: Declared): boolean {
  return old[0].type === now[0].type && hasSameLayout(old, now) && hasSameInner(old, now);
}

/** Fills the new map with what was put into the old one by hand. Gives the plan's lines. */
export function carrySlots(
  slots: readonly Slot[],
  [old, from]: readonly [Parts, MapRecord],
  [next, to]: readonly [Parts, MapRecord],
  losses: Losses,
): string[] {
  const map = next.map(to.name) as BpfMap;
  const [noun, type] = isProgramArray(to) ? ["program", Program] : ["map", BpfMap];
  const sides = [
    [from, old.btf],
    [to, next.btf],
  ] as const;
  const fits = slotsFit(...sides);
  const byHand = slots.filter((slot) => !slot.isDeclared);
  return byHand.map((slot, count) => {
    const { key, id, name } = slot;
    const held = `${slotText(slot)}, filled by hand with ${name ?? `${noun} ${id}`},`;
    const place = map.traits.keys === "slots" && fits ? key.readUInt32LE() : count;
    if (!fits || place >= to.maxEntries) return losses.add(from, `${held} does not fit`);
    using foreign = name === undefined ? type.byId(id) : undefined;
    const value =
      name === undefined ? foreign : isProgramArray(to) ? next.program(name) : next.map(name);
    if (!value) return losses.add(from, `${held} has no new version`);
    asOperation(`can't fill ${slotText(slot)} of map ${to.name}`, () => map.update(key, value));
    return `${held} ${foreign ? "keeps it" : "gets its new version"}`;
  });
}
