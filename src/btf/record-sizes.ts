import { KIND_LIMIT } from "./record-info";
import { type BtfKind, KINDS } from "./types";

/** In `once`, for a kind whose records cannot be measured. */
export const UNKNOWN = -1;

const WORDS_ONCE: Partial<Record<BtfKind, number>> = { int: 1, array: 3, var: 1, decl_tag: 1 };
const WORDS_PER_ITEM: Partial<Record<BtfKind, number>> = {
  struct: 3,
  union: 3,
  enum: 2,
  func_proto: 2,
  datasec: 3,
  enum64: 3,
};

/** By the number of a kind: how many words its records have after the common ones. */
export interface RecordSizes {
  readonly once: Int8Array;
  readonly perItem: Int8Array;
}

export const KNOWN_SIZES = recordSizes(new Uint8Array(0));

/** `layout` is the section of that name, which describes kinds that are newer than tsbpf. */
export function recordSizes(layout: Uint8Array): RecordSizes {
  const once = new Int8Array(KIND_LIMIT).fill(UNKNOWN);
  const perItem = new Int8Array(KIND_LIMIT);
  const end = Math.min(KIND_LIMIT, Math.max(KINDS.length, layout.length >> 2));
  for (let number = 1; number < end; number++) {
    const kind = KINDS[number];
    once[number] = kind ? (WORDS_ONCE[kind] ?? 0) : (layout[number * 4] ?? 0) >> 2;
    perItem[number] = kind ? (WORDS_PER_ITEM[kind] ?? 0) : (layout[number * 4 + 1] ?? 0) >> 2;
  }
  return { once, perItem };
}
