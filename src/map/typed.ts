import { viewOf } from "../base/bytes";
import { TsbpfError } from "../base/errors";
import { humanCodec } from "../btf/readable/places";
import { type Codec, plainCodec } from "../btf/value/codec";
import type { Value } from "../btf/value/decode";
import type { Shape } from "../btf/value/shape";
import { clearMap, countEntries } from "./bulk/count-and-clear";
import { EntryBatch } from "./bulk/entry-batch";
import { readBatches } from "./bulk/read";
import { writeBatches } from "./bulk/write";
import { entryShapes } from "./contents";
import { indexBytes, slotOf } from "./entry-encoder";
import { exactKeys, type KeyCodec } from "./exact-keys";
import type { BpfMap, UpdateMode } from "./map";
import { patchEntry } from "./patch";
import { type MapTypes, typesFor } from "./types";

/** A value to write: any member may be left out, and a number may stand for a bigint. */
export type Patch<V> = Value extends V
  ? unknown
  : V extends bigint
    ? bigint | number
    : V extends readonly (infer E)[]
      ? readonly Patch<E>[]
      : V extends object
        ? { readonly [N in keyof V]?: Patch<V[N]> }
        : V;

/**
 * A map's entries as plain JavaScript values, converted by its BTF. The value of a per-CPU map is
 * an array with an element for each possible CPU. The map stays its owner's to dispose of.
 * @throws FormatError if a value does not fit its type. It names the member.
 * @throws SystemError if the kernel refuses, and PartialWriteError from `setMany`.
 * @throws TsbpfError if the map has no types and none are given.
 * @kernel Linux 4.18
 * @example
 * import { BpfObject, TypedMap } from "tsbpf";
 *
 * using bpf = BpfObject.read("syscall-events.bpf.o").load();
 * const threads = new TypedMap(bpf.map("last_by_thread"));
 * threads.set(1, { pid: 1, comm: "init" });
 * console.log(threads.get(1)); // { number: 0n, pid: 1, comm: 'init' }
 */
export class TypedMap<K = Value, V = Value> implements Iterable<[K, V]> {
  private readonly keys: KeyCodec;
  private readonly values: Codec;
  /** The entry that is being read or written. */
  private readonly key: Buffer;
  private readonly value: Buffer;
  private readonly valueView: DataView;

  /** `types` is for a map that was created without any, such as a queue. With `human`, members are as under `--human`. */
  constructor(
    readonly map: BpfMap,
    types: MapTypes = ownTypes(map),
    options: { readonly human?: boolean | undefined } = {},
  ) {
    const { layout, traits } = map;
    const [{ key, value }, { name }] = [entryShapes(layout, types), map.info()];
    const codec = (shape: Shape, role: "key" | "trie" | "value"): Codec =>
      options.human ? humanCodec(shape, { role, name }) : plainCodec(shape);
    this.keys = key ? exactKeys(codec(key, traits.keys === "trie" ? "trie" : "key")) : INDEXES;
    this.values = codec(value as Shape, "value");
    [this.key, this.value] = [Buffer.alloc(layout.keySize), Buffer.alloc(layout.valueLength)];
    this.valueView = viewOf(this.value);
  }

  /** Undefined if there is no such entry. */
  get(key: Patch<K>): V | undefined {
    return this.map.lookupInto(this.keyBytes(key), this.value)
      ? this.decode(this.valueView, 0)
      : undefined;
  }

  /** Members that are left out become zero. */
  set(key: Patch<K>, value: Patch<V>, mode?: UpdateMode): void {
    this.map.update(this.keyBytes(key), this.encode(value, zeroed(this.value)), mode);
  }

  /** Members that are left out keep their value. What programs write to them meanwhile stays, unless it gives false: see docs/reference/maps.md. */
  patch(key: Patch<K>, value: Patch<V>, mode?: UpdateMode): boolean {
    const write = (bytes: Buffer): void => void this.encode(value, bytes);
    return patchEntry(this.map, this.keyBytes(key), { shape: this.values.shape, write }, mode);
  }

  /** False if there was no such entry. */
  delete(key: Patch<K>): boolean {
    return this.map.delete(this.keyBytes(key));
  }

  /** `set` for many entries, with few system calls. Gives their number. */
  setMany(entries: Iterable<readonly [Patch<K>, Patch<V>]>): number {
    return writeBatches(this.map, this.encodeAll(entries));
  }

  /** Every entry, some thousands at a time. */
  *batches(): Generator<[K, V][]> {
    for (const batch of readBatches(this.map)) {
      const entries: [K, V][] = [];
      for (let i = 0; i < batch.count; i++) {
        if (batch.errors[i] !== 0) continue;
        const key = this.keys.read(batch.view, batch.keyOffset(i)) as K;
        entries.push([key, this.decode(batch.view, batch.valueOffset(i))]);
      }
      yield entries;
    }
  }

  /** Every entry. One that stays in the map throughout comes exactly once. */
  *[Symbol.iterator](): Generator<[K, V]> {
    for (const entries of this.batches()) yield* entries;
  }

  /** The number of entries. */
  count(): number {
    return countEntries(this.map);
  }

  /** Deletes every entry, or zeroes an array. */
  clear(): void {
    clearMap(this.map);
  }

  private keyBytes(key: unknown): Buffer {
    if (this.key.length > 0) this.keys.write(key, zeroed(this.key), "key");
    return this.key;
  }

  private decode(data: DataView, at: number): V {
    const { read } = this.values;
    if (!this.map.traits.perCpu) return read(data, at) as V;
    const { slots, slotSize } = this.map.layout;
    return Array.from({ length: slots }, (_, cpu) => read(data, at + cpu * slotSize)) as V;
  }

  private encode(value: unknown, bytes: Buffer): Buffer {
    const { write } = this.values;
    if (!this.map.traits.perCpu) write(value, bytes);
    else if (!Array.isArray(value))
      throw new TsbpfError("value: expected an array, one for each CPU");
    else
      for (const [cpu, element] of value.entries())
        write(element, slotOf(this.map.layout, bytes, cpu));
    return bytes;
  }

  private *encodeAll(entries: Iterable<readonly [unknown, unknown]>): Generator<EntryBatch> {
    const batch = new EntryBatch(this.map.layout);
    for (const [key, value] of entries) {
      batch.key(batch.count).set(this.keyBytes(key));
      batch.value(batch.count++).set(this.encode(value, zeroed(this.value)));
      if (batch.count < batch.capacity) continue;
      yield batch;
      batch.count = 0;
    }
    if (batch.count > 0) yield batch;
  }
}

/** A key without a type is an array's index. */
const INDEXES: KeyCodec = {
  read: (data, at) => data.getUint32(at, true),
  write: (input, target) => target.set(indexBytes(input)),
};

/** Buffer's own `fill` costs ten times as much. */
function zeroed(bytes: Buffer): Buffer {
  return Uint8Array.prototype.fill.call(bytes, 0) as Buffer;
}

function ownTypes(map: BpfMap): MapTypes {
  const types = typesFor(map, undefined);
  if (!types) throw new TsbpfError(`map '${map.info().name}' was created without BTF types`);
  return types;
}
