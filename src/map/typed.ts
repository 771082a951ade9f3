import { TsbpfError } from "../base/errors";
import { type Value, type ValueDecoder, valueDecoder } from "../btf/value/decode";
import { clearMap, countEntries } from "./bulk/count-and-clear";
import { EntryBatch } from "./bulk/entry-batch";
import { readBatches } from "./bulk/read";
import { writeBatches } from "./bulk/write";
import { EntryEncoder } from "./entry-encoder";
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
 */
export class TypedMap<K = Value, V = Value> implements Iterable<[K, V]> {
  private readonly encoder: EntryEncoder;
  private readonly decodeKey: ValueDecoder;
  private readonly decodeSlot: ValueDecoder;

  /** `types` is for a map that was created without any, such as a queue. */
  constructor(
    readonly map: BpfMap,
    types: MapTypes = ownTypes(map),
  ) {
    const { btf, key, value } = types;
    this.encoder = new EntryEncoder(map, types);
    this.decodeKey = key ? valueDecoder(btf, key) : (bytes) => Buffer.from(bytes).readUInt32LE();
    this.decodeSlot = valueDecoder(btf, value);
  }

  /** Undefined if there is no such entry. */
  get(key: Patch<K>): V | undefined {
    const bytes = this.map.lookup(this.encoder.key(key));
    return bytes && this.decode(bytes);
  }

  /** Members that are left out become zero. */
  set(key: Patch<K>, value: Patch<V>, mode?: UpdateMode): void {
    const bytes = Buffer.allocUnsafe(this.map.layout.valueLength).fill(0);
    this.map.update(this.encoder.key(key), this.encode(value, bytes), mode);
  }

  /** Members that are left out keep their value. What programs write to them meanwhile stays, unless it gives false: see docs/maps.md. */
  patch(key: Patch<K>, value: Patch<V>, mode?: UpdateMode): boolean {
    const write = (bytes: Buffer): void => void this.encode(value, bytes);
    const patch = { shape: this.encoder.valueShape, write };
    return patchEntry(this.map, this.encoder.key(key), patch, mode);
  }

  /** False if there was no such entry. */
  delete(key: Patch<K>): boolean {
    return this.map.delete(this.encoder.key(key));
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
        entries.push([this.decodeKey(batch.key(i)) as K, this.decode(batch.value(i))]);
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

  private decode(bytes: Buffer): V {
    if (!this.map.traits.perCpu) return this.decodeSlot(bytes) as V;
    const { slots, slotSize } = this.map.layout;
    const ofCpu = (_: unknown, cpu: number): Value =>
      this.decodeSlot(bytes.subarray(cpu * slotSize));
    return Array.from({ length: slots }, ofCpu) as V;
  }

  private encode(value: unknown, bytes: Buffer): Buffer {
    if (!this.map.traits.perCpu) this.encoder.value(value, bytes);
    else if (!Array.isArray(value))
      throw new TsbpfError("value: expected an array, one for each CPU");
    else for (const [cpu, element] of value.entries()) this.encoder.value(element, bytes, cpu);
    return bytes;
  }

  private *encodeAll(entries: Iterable<readonly [unknown, unknown]>): Generator<EntryBatch> {
    const batch = new EntryBatch(this.map.layout);
    for (const [key, value] of entries) {
      batch.key(batch.count).set(this.encoder.key(key));
      this.encode(value, batch.value(batch.count++).fill(0));
      if (batch.count < batch.capacity) continue;
      yield batch;
      batch.count = 0;
    }
    if (batch.count > 0) yield batch;
  }
}

function ownTypes(map: BpfMap): MapTypes {
  const types = typesFor(map, undefined);
  if (!types) throw new TsbpfError(`map '${map.info().name}' was created without BTF types`);
  return types;
}
