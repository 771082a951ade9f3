import { roundUp } from "../base/bytes";

/** Where the bytes of one entry lie. A per-CPU value has a slot for each possible CPU. */
export interface EntryLayout {
  readonly keySize: number;
  /** One CPU's value. */
  readonly valueSize: number;
  /** 1 unless the map is per-CPU. */
  readonly slots: number;
  readonly slotSize: number;
  /** All the slots. */
  readonly valueLength: number;
}

export function entryLayout(
  keySize: number,
  valueSize: number,
  cpus: number | undefined,
): EntryLayout {
  const slots = cpus ?? 1;
  const slotSize = cpus ? roundUp(valueSize, 8) : valueSize;
  return { keySize, valueSize, slots, slotSize, valueLength: slots * slotSize };
}
