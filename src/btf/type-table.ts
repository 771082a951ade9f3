import { FormatError } from "../base/errors";
import type { BtfSections } from "./header";
import { COMMON_WORDS } from "./record-info";
import { KNOWN_SIZES, type RecordSizes, recordSizes, UNKNOWN } from "./record-sizes";
import { createIndexer, type Indexer } from "./wasm/indexer";
import { WORDS_WORTH_SCANNING } from "./wasm/scanner";

/**
 * Where each type starts in the type section, and its kind's number. The section is walked without
 * decoding, and only as far as it is asked about: the kernel's holds over 100,000 types.
 */
export class TypeTable {
  private readonly words: Uint32Array;
  private readonly sizes: RecordSizes;
  private knownOffsets: Uint32Array;
  private knownKinds: Uint8Array;
  private indexer: Indexer | undefined;
  /** Where there can be no indexer, V8 takes a tenth of a second to find that out. */
  private hasTriedIndexer = false;
  private count = 0;
  private reached = 0;

  constructor({ words, layout }: BtfSections) {
    const capacity = Math.ceil(words.length / COMMON_WORDS);
    this.words = words;
    this.sizes = layout.length > 0 ? recordSizes(layout) : KNOWN_SIZES;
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
    this.indexer = undefined;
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
    const words = Math.min(mostWords - this.reached, COMMON_WORDS * (mostTypes - this.count));
    if (words >= WORDS_WORTH_SCANNING && !this.hasTriedIndexer) {
      this.hasTriedIndexer = true;
      this.indexer = createIndexer(this.words, this.sizes);
    }
    while (this.indexer && this.reached < mostWords && this.count < mostTypes) {
      const { offsets, kinds, end } = this.indexer(this.reached);
      this.knownOffsets.set(offsets, this.count);
      this.knownKinds.set(kinds, this.count);
      this.count += kinds.length;
      this.reached = end;
      if (kinds.length === 0) this.walkPlainly(this.count + 1, mostWords);
    }
    this.walkPlainly(mostTypes, mostWords);
  }

  private walkPlainly(mostTypes: number, mostWords: number): void {
    const { words, knownOffsets, knownKinds } = this;
    const { once, perItem } = this.sizes;
    let { count, reached: at } = this;
    while (at < mostWords && count < mostTypes) {
      const info = words[at + 1] as number;
      // Not through `kindNumberOf`: much of this loop runs before V8 has inlined anything.
      const kind = (info >>> 24) & 0x7f;
      const extra = once[kind] as number;
      if (extra === UNKNOWN) {
        if (at + COMMON_WORDS > words.length) throw endsInsideType();
        throw new FormatError(
          `the BTF has a type of the unknown kind ${kind}; the file is damaged, or newer than tsbpf`,
        );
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
