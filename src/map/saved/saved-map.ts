import { within } from "../../base/errors";
import { RereadableInput } from "../../file/rereadable";
import { Fd } from "../../sys/fd";
import { Resources } from "../../sys/resources";
import type { EntryBatch } from "../bulk/entry-batch";
import type { EntryLayout } from "../layout";
import { type MapTraits, mapTraits } from "../traits";
import type { MapTypes } from "../types";
import { type ByteSource, layoutOf, type MapFileHeader, MapFileReader } from "./format";

/**
 * A file of `map save`, open for reading. It needs neither root nor a kernel.
 * @throws FormatError if the file is damaged. All of it is checked when it is opened.
 * @throws SystemError if it cannot be read.
 * @kernel none
 */
export class SavedMap implements Disposable {
  /** Undefined for a file of version 1, and for a map that had none. */
  readonly types: MapTypes | undefined;
  /** The number of entries. */
  readonly count: number;
  /** @internal */
  readonly layout: EntryLayout;
  /** @internal */
  readonly traits: MapTraits;
  private readonly header: MapFileHeader;

  /** `source` is a path or an open fd. `name` is what errors call it. */
  static open(
    source: string | number,
    name = typeof source === "string" ? source : `fd ${source}`,
  ): SavedMap {
    using resources = new Resources();
    const fd = typeof source === "string" ? resources.add(Fd.open(source)).number : source;
    const input = resources.add(new RereadableInput(fd, name));
    const saved = new SavedMap(input.read, () => input.again(), name);
    saved.resources.add(resources.move());
    return saved;
  }

  private readonly resources = new Resources();

  /** @internal `again` gives the same bytes as `first`, each time that it is called. */
  constructor(
    first: ByteSource,
    private readonly again: () => ByteSource,
    name: string,
  ) {
    const reader = within(name, () => new MapFileReader(first));
    this.header = reader.header;
    this.types = reader.types;
    this.layout = layoutOf(reader.header);
    // Whatever the type claims, a file has only bytes, and no slot that is empty.
    const { perCpu: _, ...traits } = mapTraits(reader.header.type);
    this.traits = { ...traits, values: "data", ...(reader.header.cpus > 0 && { perCpu: true }) };
    this.count = within(name, () => {
      let count = 0;
      for (const batch of reader.batches()) count += batch.count;
      return count;
    });
  }

  /** What the file says of its map. `cpus` is 0 unless that was per-CPU. */
  info(): SavedMapInfo {
    return this.header;
  }

  /** The value that the map would have given: for a trie, that of the longest prefix. It reads the whole file. */
  lookup(key: Uint8Array): Buffer | undefined {
    const wanted = Buffer.from(key);
    let best: { value: Buffer; bits: number } | undefined;
    for (const batch of this.batches()) {
      for (let i = 0; i < batch.count; i++) {
        const stored = batch.key(i);
        const bits =
          this.traits.keys === "trie"
            ? sharedPrefix(stored, wanted)
            : stored.equals(wanted)
              ? 0
              : -1;
        if (bits > (best?.bits ?? -1)) best = { value: Buffer.from(batch.value(i)), bits };
      }
    }
    return best?.value;
  }

  /** @internal Each is lent. */
  batches(): Generator<EntryBatch> {
    return new MapFileReader(this.again()).batches();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

/** The length of a trie's prefix if the key is within it, and else -1. */
function sharedPrefix(stored: Buffer, key: Buffer): number {
  const bits = stored.readUInt32LE();
  const [whole, rest] = [4 + (bits >> 3), bits & 7];
  const isWithin =
    bits <= key.readUInt32LE() &&
    stored.subarray(4, whole).equals(key.subarray(4, whole)) &&
    ((stored[whole] ?? 0) ^ (key[whole] ?? 0)) >> (8 - rest) === 0;
  return isWithin ? bits : -1;
}

export interface SavedMapInfo {
  /** As in `enum bpf_map_type`. */
  readonly type: number;
  readonly name: string;
  readonly key_size: number;
  readonly value_size: number;
  readonly max_entries: number;
  readonly cpus: number;
}
