import { FormatError } from "../errors";
import type { BtfSections } from "./header";
import { KINDS, type Kind } from "./types";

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

/**
 * Where each type starts in the type section, and its kind's number. The section is walked without
 * decoding, and only as far as it is asked about: the kernel's holds over 100,000 types.
 */
export class TypeTable {
  private readonly words: Uint32Array;
  private readonly shapes: RecordShapes;
  private knownOffsets: Uint32Array;
  private knownKinds: Uint8Array;
  private count = 0;
  private reached = 0;

  constructor({ words, layout }: BtfSections) {
    const capacity = Math.ceil(words.length / COMMON_WORDS);
    this.words = words;
    this.shapes = layout.length > 0 ? recordShapes(layout) : KNOWN_SHAPES;
    this.knownOffsets = new Uint32Array(capacity);
    this.knownKinds = new Uint8Array(capacity);
  }

  get offsets(): Uint32Array {
    this.complete();
    return this.knownOffsets;
  }

  get kinds(): Uint8Array {
    this.complete();
    return this.knownKinds;
  }

  /** Walks to the end, and throws if the section is malformed. */
  complete(): void {
    this.walk(this.words.length, this.words.length);
    if (this.knownOffsets.length === this.count) return;
    this.knownOffsets = this.knownOffsets.subarray(0, this.count);
    this.knownKinds = this.knownKinds.subarray(0, this.count);
  }

  offsetAt(position: number): number | undefined {
    if (position >= this.count) this.walk(position + 1, this.words.length);
    return position < this.count ? this.knownOffsets[position] : undefined;
  }

  /** The position of the type that starts at this word, or -1. */
  positionOf(offset: number): number {
    this.walk(this.words.length, offset + 1);
    let low = 0;
    for (let high = this.count; high - low > 1; ) {
      const middle = (low + high) >> 1;
      if ((this.knownOffsets[middle] as number) <= offset) low = middle;
      else high = middle;
    }
    return this.knownOffsets[low] === offset ? low : -1;
  }

  private walk(mostTypes: number, mostWords: number): void {
    const { words, knownOffsets, knownKinds } = this;
    const { once, perItem } = this.shapes;
    let { count, reached: at } = this;
    while (at < mostWords && count < mostTypes) {
      const info = words[at + 1] as number;
      // Not through the two functions above: much of this loop runs before V8 has inlined anything.
      const kind = (info >>> 24) & 0x7f;
      const extra = once[kind] as number;
      if (extra === UNKNOWN) {
        if (at + COMMON_WORDS > words.length) throw endsInsideType();
        throw new FormatError(`BTF type ${count + 1} has unknown kind ${kind}`);
      }
      knownOffsets[count] = at;
      knownKinds[count++] = kind;
      at += COMMON_WORDS + extra + (perItem[kind] as number) * (info & 0xffffff);
    }
    if (at > words.length) throw endsInsideType();
    this.count = count;
    this.reached = at;
  }
}

function endsInsideType(): FormatError {
  return new FormatError("the BTF type section ends inside a type");
}

interface RecordShapes {
  readonly once: Int8Array;
  readonly perItem: Int8Array;
}

function recordShapes(layout: Buffer): RecordShapes {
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
