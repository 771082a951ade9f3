import { FormatError } from "../errors";
import type { BtfSections } from "./header";
import { KINDS, type Kind } from "./types";

/** Where each type starts in the type section, and its kind's number. */
export interface TypeTable {
  readonly offsets: Uint32Array;
  readonly kinds: Uint8Array;
}

/** Every record starts with name, info and size-or-type. */
export const COMMON_WORDS = 3;

const WORDS_ONCE: Partial<Record<Kind, number>> = { int: 1, array: 3, var: 1, decl_tag: 1 };
const WORDS_PER_ITEM: Partial<Record<Kind, number>> = {
  struct: 3,
  union: 3,
  enum: 2,
  func_proto: 2,
  datasec: 3,
  enum64: 3,
};
/** The same, by the number of the kind. */
export const ITEM_WORDS = Uint8Array.from(KINDS, (kind) => WORDS_PER_ITEM[kind] ?? 0);
const KIND_LIMIT = 128;
const UNKNOWN = -1;
const KNOWN_SHAPES = recordShapes(Buffer.alloc(0));

export function kindNumberOf(info: number): number {
  return (info >>> 24) & (KIND_LIMIT - 1);
}

export function itemCountOf(info: number): number {
  return info & 0xffffff;
}

/** Walks the type section once without decoding it: the kernel's holds over 100,000 types. */
export function indexTypes({ words, layout }: BtfSections): TypeTable {
  const { once, perItem } = layout.length > 0 ? recordShapes(layout) : KNOWN_SHAPES;
  const capacity = Math.ceil(words.length / COMMON_WORDS);
  const offsets = new Uint32Array(capacity);
  const kinds = new Uint8Array(capacity);
  let count = 0;
  let at = 0;
  for (const last = words.length - COMMON_WORDS; at <= last; ) {
    const info = words[at + 1] as number;
    // Not through the two functions above: most of this loop runs before V8 has inlined anything.
    const kind = (info >>> 24) & 0x7f;
    const extra = once[kind] as number;
    if (extra === UNKNOWN) throw new FormatError(`BTF type ${count + 1} has unknown kind ${kind}`);
    offsets[count] = at;
    kinds[count++] = kind;
    at += COMMON_WORDS + extra + (perItem[kind] as number) * (info & 0xffffff);
  }
  if (at !== words.length) throw new FormatError("the BTF type section ends inside a type");
  return { offsets: offsets.subarray(0, count), kinds: kinds.subarray(0, count) };
}

function recordShapes(layout: Buffer): { once: Int8Array; perItem: Int8Array } {
  const once = new Int8Array(KIND_LIMIT).fill(UNKNOWN);
  const perItem = new Int8Array(KIND_LIMIT);
  for (let number = 1; number < KIND_LIMIT; number++) {
    const kind = KINDS[number];
    if (kind) {
      once[number] = WORDS_ONCE[kind] ?? 0;
      perItem[number] = WORDS_PER_ITEM[kind] ?? 0;
    } else if (number * 4 + 4 <= layout.length) {
      once[number] = layout.readUInt8(number * 4) >> 2;
      perItem[number] = layout.readUInt8(number * 4 + 1) >> 2;
    }
  }
  return { once, perItem };
}
