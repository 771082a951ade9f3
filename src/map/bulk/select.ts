import { compileFilter, type Filter } from "../../btf/readable/filter";
import { ENOENT } from "../../uapi/errno";
import type { MapContents } from "../contents";
import type { EntryForms } from "../entry-forms";
import { EntryBatch } from "./entry-batch";

export type EntryTest = (batch: EntryBatch, index: number) => boolean;

/**
 * The test that an expression stands for. Where it names a member that each CPU has, it must hold
 * on `some` or on `every` CPU that has used the entry. An entry whose value the kernel withholds
 * can match only by its key.
 */
export function entryTest(
  { members, map }: EntryForms,
  where: string,
  cpus: "some" | "every" = "some",
): EntryTest & Pick<Filter, "advice"> {
  const filter = compileFilter(where, members);
  const { test } = filter;
  const needsValue = filter.members.some(({ base }) => base === "second");
  const differsByCpu = filter.members.some((it) => it.cpus);
  const passes: EntryTest = (batch, i) => {
    if (batch.errors[i] !== 0 && (needsValue || isVacant(map, batch, i))) return false;
    const { view } = batch;
    const key = batch.keyOffset(i);
    const value = batch.valueOffset(i);
    if (!differsByCpu) return test(view, key, value, 0);
    return usedSlots(batch, i)[cpus]((slot) => test(view, key, value, slot));
  };
  return Object.assign(passes, { advice: filter.advice });
}

/** Whether this is only an empty slot of an array of programs, devices or the like. */
export function isVacant({ traits }: MapContents, { errors }: EntryBatch, index: number): boolean {
  return errors[index] === ENOENT && traits.keys === "slots";
}

/** The offsets of the CPUs' values that are not all zero; or if none is, that of the first. */
export function usedSlots(batch: EntryBatch, index: number): number[] {
  const { slots, slotSize } = batch.layout;
  const start = batch.valueOffset(index);
  const used: number[] = [];
  for (let slot = 0; slot < slots * slotSize; slot += slotSize) {
    let at = 0;
    while (at < slotSize && batch.bytes[start + slot + at] === 0) at++;
    if (at < slotSize) used.push(slot);
  }
  return used.length > 0 ? used : [0];
}

/** The first `limit` entries that pass, gathered into full batches. Each is lent. */
export async function* selectEntries(
  batches: AsyncIterable<EntryBatch> | Iterable<EntryBatch>,
  passes: EntryTest,
  limit = Infinity,
): AsyncGenerator<EntryBatch> {
  let selected: EntryBatch | undefined;
  let left = limit;
  for await (const batch of left > 0 ? batches : []) {
    selected ??= new EntryBatch(batch.layout);
    for (let next = 0; next < batch.count && left > 0; ) {
      const before = selected.count;
      next = fill(selected, Math.min(selected.capacity, before + left), batch, next, passes);
      left -= selected.count - before;
      if (selected.count < selected.capacity) continue;
      yield selected;
      selected.count = 0;
    }
    if (left === 0) break;
  }
  if (selected?.count) yield selected;
}

/** Gives the index of the first entry that it has not looked at. */
function fill(
  selected: EntryBatch,
  most: number,
  batch: EntryBatch,
  start: number,
  passes: EntryTest,
): number {
  let i = start;
  for (; i < batch.count && selected.count < most; i++)
    if (passes(batch, i)) selected.append(batch, i);
  return i;
}
