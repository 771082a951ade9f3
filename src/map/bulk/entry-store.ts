import { constants } from "node:buffer";
import { sameBytes } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import type { EntryLayout } from "../layout";
import { EntryBatch, usualCapacity } from "./entry-batch";

const FIRST_CAPACITY = 16;

/** Entries that are kept in memory, side by side as in a batch. */
export class EntryStore {
  /** It is replaced as the store grows. */
  entries: EntryBatch;

  constructor(layout: EntryLayout) {
    this.entries = new EntryBatch(layout, Math.min(FIRST_CAPACITY, usualCapacity(layout)));
  }

  add(batch: EntryBatch, index: number): void {
    if (this.entries.count === this.entries.capacity) this.grow();
    this.entries.append(batch, index);
  }

  private grow(): void {
    const old = this.entries;
    const { keySize, valueLength } = old.layout;
    if (2 * old.capacity * (keySize + valueLength) >= constants.MAX_LENGTH) {
      throw new TsbpfError(`more than ${old.count} of these entries do not fit in memory`);
    }
    this.entries = new EntryBatch(old.layout, 2 * old.capacity);
    this.entries.count = old.count;
    this.entries.keys().set(old.keys());
    this.entries.values().set(old.values());
    this.entries.errors.set(old.errors);
  }
}

function indexKey(batch: EntryBatch, index: number): number {
  return batch.layout.keySize === 4 ? batch.view.getUint32(batch.keyOffset(index), true) : Infinity;
}

/** An EntryStore whose entries can be found by key. A Map would need a string for each. */
export class KeyedStore {
  private readonly store: EntryStore;
  /** Open addressing: an entry's index plus one, or 0. */
  private table = new Int32Array(2 * FIRST_CAPACITY);
  /** How many of the first entries have their index as their key, as an array's do. They need no place in the table. */
  private indexed = 0;
  /** Whoever sends packets chooses the keys, and must not be able to make them collide. */
  private readonly seed = (Math.random() * 2 ** 32) | 0;

  constructor(layout: EntryLayout) {
    this.store = new EntryStore(layout);
  }

  get entries(): EntryBatch {
    return this.store.entries;
  }

  /** False, and nothing is added, if there is an entry with the same key. */
  add(batch: EntryBatch, index: number): boolean {
    const key = indexKey(batch, index);
    if (key < this.indexed) return false;
    if (key === this.entries.count && key === this.indexed) {
      this.store.add(batch, index);
      this.indexed++;
      return true;
    }
    if (2 * (this.entries.count - this.indexed) >= this.table.length) this.grow();
    const place = this.placeOf(batch, index);
    if (this.table[place] !== 0) return false;
    this.store.add(batch, index);
    this.table[place] = this.entries.count;
    return true;
  }

  /** The index of the entry that has the same key as one of a batch, or -1. */
  find(batch: EntryBatch, index: number): number {
    const key = indexKey(batch, index);
    return key < this.indexed ? key : (this.table[this.placeOf(batch, index)] as number) - 1;
  }

  private placeOf(batch: EntryBatch, index: number): number {
    const { table, entries } = this;
    const { keySize } = entries.layout;
    const at = batch.keyOffset(index);
    const mask = table.length - 1;
    for (let place = this.hash(batch.view, at, keySize) & mask; ; place = (place + 1) & mask) {
      const found = (table[place] as number) - 1;
      if (found < 0 || sameBytes(batch.view, at, entries.view, entries.keyOffset(found), keySize))
        return place;
    }
  }

  private hash(data: DataView, at: number, size: number): number {
    let hash = this.seed;
    for (let i = 0; i < size; ) {
      const isWord = i + 4 <= size;
      hash = Math.imul(
        hash ^ (isWord ? data.getInt32(at + i, true) : data.getUint8(at + i)),
        0x9e3779b1,
      );
      hash ^= hash >>> 15;
      i += isWord ? 4 : 1;
    }
    return hash;
  }

  private grow(): void {
    this.table = new Int32Array(4 * this.table.length);
    for (let i = this.indexed; i < this.entries.count; i++)
      this.table[this.placeOf(this.entries, i)] = i + 1;
  }
}
