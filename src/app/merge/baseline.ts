import { sameBytes, u32Bytes } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { EntryBatch } from "../../map/bulk/entry-batch";
import { EntryStore, KeyedStore } from "../../map/bulk/entry-store";
import type { EntryLayout } from "../../map/layout";

/** The entries that were added or changed, and those that were deleted. */
export type Difference = { readonly written: EntryBatch; readonly deleted: EntryBatch };

/** What a map held when it was last read. */
export class Baseline {
  private readonly store: KeyedStore;
  private readonly gone = new Set<number>();

  constructor(private readonly layout: EntryLayout) {
    this.store = new KeyedStore(layout);
  }

  get entries(): EntryBatch {
    return this.store.entries;
  }

  /** The index in `entries` of the one with the same key, or -1. */
  find(batch: EntryBatch, index: number): number {
    const at = this.store.find(batch, index);
    return this.gone.has(at) ? -1 : at;
  }

  has(at: number): boolean {
    return !this.gone.has(at);
  }

  put(batch: EntryBatch, index: number): void {
    if (this.store.add(batch, index)) return;
    const at = this.store.find(batch, index);
    this.entries.value(at).set(batch.value(index));
    this.gone.delete(at);
  }

  async compare(batches: AsyncIterable<EntryBatch>): Promise<Difference> {
    const { entries, layout } = this;
    const [written, deleted] = [new KeyedStore(layout), new EntryStore(layout)];
    const remains = new Uint8Array(entries.count);
    for await (const batch of batches) {
      for (let i = 0; i < batch.count; i++) {
        const at = this.find(batch, i);
        if (at >= 0) remains[at] = 1;
        const isSame =
          at >= 0 &&
          sameBytes(
            batch.view,
            batch.valueOffset(i),
            entries.view,
            entries.valueOffset(at),
            layout.valueLength,
          );
        if (!isSame) written.add(batch, i);
      }
    }
    for (let at = remains.indexOf(0); at >= 0; at = remains.indexOf(0, at + 1))
      if (this.has(at)) deleted.add(entries, at);
    return { written: written.entries, deleted: deleted.entries };
  }

  advance({ written, deleted }: Difference): void {
    for (let i = 0; i < written.count; i++) this.put(written, i);
    for (let i = 0; i < deleted.count; i++) this.gone.add(this.store.find(deleted, i));
  }
}

/** From all the keys, and then all the values. */
export function decodeEntries(bytes: Buffer, layout: EntryLayout): EntryBatch {
  const count = bytes.length / (layout.keySize + layout.valueLength);
  if (!Number.isInteger(count)) throw new FormatError("the copy of its entries is damaged");
  const all = new EntryBatch(layout, count);
  all.count = count;
  all.keys().set(bytes.subarray(0, count * layout.keySize));
  all.values().set(bytes.subarray(count * layout.keySize));
  return all;
}

export function encodeDifference({ written, deleted }: Difference): Buffer[] {
  return [u32Bytes(written.count), ...[written, deleted].flatMap((it) => [it.keys(), it.values()])];
}

export function decodeDifference(bytes: Buffer, layout: EntryLayout): Difference {
  const end = 4 + bytes.readUInt32LE() * (layout.keySize + layout.valueLength);
  return {
    written: decodeEntries(bytes.subarray(4, end), layout),
    deleted: decodeEntries(bytes.subarray(end), layout),
  };
}
