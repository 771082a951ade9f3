import { copyBytes, roundUp, viewOf } from "../../base/bytes";
import type { EntryLayout } from "../layout";

// Larger batches are no faster: these stay in the processor's cache while they are formatted.
const BATCH_BYTES = 512 * 1024;
const MAX_ENTRIES = 8192;

/** Entries of a map as the kernel's batch calls hold them: all the keys, then all the values. */
export class EntryBatch {
  count = 0;
  readonly bytes: Buffer;
  readonly view: DataView;
  /** For each entry, 0, or the errno with which the kernel refused to give its value. */
  readonly errors: Uint16Array;
  private readonly valuesStart: number;

  constructor(
    readonly layout: EntryLayout,
    readonly capacity = usualCapacity(layout),
  ) {
    this.valuesStart = roundUp(capacity * layout.keySize, 8);
    this.bytes = Buffer.alloc(this.valuesStart + capacity * layout.valueLength);
    this.view = viewOf(this.bytes);
    this.errors = new Uint16Array(capacity);
  }

  /** A batch of one entry. */
  static of(layout: EntryLayout, key: Uint8Array, value: Uint8Array): EntryBatch {
    const batch = new EntryBatch(layout, 1);
    batch.key(0).set(key);
    batch.value(0).set(value);
    batch.count = 1;
    return batch;
  }

  keyOffset(index: number): number {
    return index * this.layout.keySize;
  }

  valueOffset(index: number): number {
    return this.valuesStart + index * this.layout.valueLength;
  }

  key(index: number): Buffer {
    return this.keys(index, index + 1);
  }

  value(index: number): Buffer {
    return this.values(index, index + 1);
  }

  keys(start = 0, end = this.count): Buffer {
    return this.bytes.subarray(this.keyOffset(start), this.keyOffset(end));
  }

  values(start = 0, end = this.count): Buffer {
    return this.bytes.subarray(this.valueOffset(start), this.valueOffset(end));
  }

  hasAllValues(): boolean {
    for (let i = 0; i < this.count; i++) if (this.errors[i] !== 0) return false;
    return true;
  }

  /** A batch of its own with the entries from `start` to `end`. */
  copy(start: number, end: number): EntryBatch {
    const copy = new EntryBatch(this.layout, end - start);
    copy.count = end - start;
    copy.keys().set(this.keys(start, end));
    copy.values().set(this.values(start, end));
    return copy;
  }

  /** Adds an entry of another batch of the same layout. There must be room. */
  append(from: EntryBatch, index: number): void {
    const { keySize, valueLength } = this.layout;
    copyBytes(from.view, from.keyOffset(index), this.view, this.keyOffset(this.count), keySize);
    copyBytes(
      from.view,
      from.valueOffset(index),
      this.view,
      this.valueOffset(this.count),
      valueLength,
    );
    this.errors[this.count++] = from.errors[index] as number;
  }

  /** Drops all but the entries from `start` to `end`. */
  keep(start: number, end: number): void {
    if (start > 0) {
      this.bytes.copyWithin(0, this.keyOffset(start), this.keyOffset(end));
      this.bytes.copyWithin(this.valuesStart, this.valueOffset(start), this.valueOffset(end));
      this.errors.copyWithin(0, start, end);
    }
    this.count = end - start;
  }
}

export function usualCapacity({ keySize, valueLength }: EntryLayout): number {
  return Math.max(1, Math.min(MAX_ENTRIES, Math.floor(BATCH_BYTES / (keySize + valueLength))));
}
