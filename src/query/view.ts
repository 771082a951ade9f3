import { viewOf } from "../base/bytes";
import { TsbpfError } from "../base/errors";
import { Warnings } from "../base/warnings";
import { guessesIn } from "../btf/readable/guesses";
import { formReader } from "../btf/readable/print";
import type { Reader } from "../btf/value/bits";
import type { Value } from "../btf/value/decode";
import type { EntryBatch } from "../map/bulk/entry-batch";
import { readBatchesAhead, requireListable } from "../map/bulk/read";
import { type EntryTest, entryTest, isVacant, selectEntries } from "../map/bulk/select";
import { EntryForms, type MapViewOptions } from "../map/entry-forms";
import type { BpfMap, UpdateMode } from "../map/map";
import { patchEntry } from "../map/patch";
import { SavedMap } from "../map/saved/saved-map";
import { type MapTypes, requireSizes, typesFor } from "../map/types";
import { objectForm } from "./object-form";
import { Sorter } from "./sort";

export interface EntryQuery {
  /** An expression, such as `saddr in 10.0.0.0/24 and packets > 10`. */
  readonly where?: string | undefined;
  /** A member. Without a limit, every entry that matches is held in memory. */
  readonly sort?: string | undefined;
  readonly descending?: boolean | undefined;
  readonly limit?: number | undefined;
}

export interface ReadableEntry {
  readonly key: Value;
  /** Undefined if the kernel withholds it, as that of a socket. */
  readonly value: Value | undefined;
}

/**
 * A map or a saved file as people read it: with addresses, true values of big-endian numbers, and
 * per-CPU counters added up. What differs by CPU is a list of `{cpu, value}`. The source stays its
 * owner's to dispose of.
 * @throws FormatError if an option, a query or a value does not fit the types. It names the member.
 * @throws TsbpfError for a map that cannot be listed, and for a change to a saved file.
 * @throws SystemError if the kernel refuses.
 * @kernel Linux 4.18; none for a saved file
 * @example
 * import { BpfMap, MapView } from "tsbpf";
 *
 * using hits = BpfMap.create({ type: "hash", keySize: 4, valueSize: 8, maxEntries: 64 });
 * const view = new MapView(hits, { as: { key: "ipv4" } });
 * view.set("10.0.0.5", 7);
 * console.log(await view.count("key in 10.0.0.0/8")); // 1
 */
export class MapView {
  /** Undefined if there are none. Keys and values are then numbers or hexadecimal bytes. */
  readonly types: MapTypes | undefined;
  /** @internal */
  readonly forms: EntryForms;
  /** What the searches so far have said. */
  readonly warnings: readonly string[];
  private readonly noted: Warnings;
  private readonly readKey: Reader<Value>;
  private readonly readValue: Reader<Value>;

  constructor(
    readonly source: BpfMap | SavedMap,
    readonly options: MapViewOptions = {},
  ) {
    this.noted = new Warnings(options.onWarning);
    this.warnings = this.noted.all;
    if (options.types) requireSizes(options.types, source.layout);
    this.types =
      options.types ?? (source instanceof SavedMap ? source.types : typesFor(source, undefined));
    this.forms = new EntryForms(source, { ...options, types: this.types }, objectForm(source));
    this.readKey = formReader(this.forms.key ?? { kind: "group", members: [] });
    this.readValue = formReader(this.forms.value);
  }

  /** One sentence on the formats and byte orders that only names have suggested, with the `as` that changes each. */
  get guesses(): string | undefined {
    return guessesIn(this.forms.members);
  }

  /** The entries that match. One that stays in the map throughout comes exactly once. */
  async *entries(query: EntryQuery = {}): AsyncGenerator<ReadableEntry> {
    for await (const batch of this.batches(query)) {
      for (let i = 0; i < batch.count; i++)
        if (!isVacant(this.source, batch, i)) yield this.entry(batch, i);
    }
  }

  /** The number of entries for which an expression holds. */
  async count(where: string): Promise<number> {
    let count = 0;
    for await (const batch of this.batches({ where })) count += batch.count;
    return count;
  }

  /** Undefined if there is no such entry. */
  get(key: unknown): Value | undefined {
    const bytes = this.map.lookup(this.forms.keyBytes(key));
    return bytes && this.readValue(viewOf(bytes), 0);
  }

  /** As `TypedMap.patch`. Each CPU gets what is given, unless that is a list of `{cpu, value}`. */
  set(key: unknown, value: unknown, mode?: UpdateMode): boolean {
    const { map, forms } = this;
    if (map.traits.values !== "data")
      throw new TsbpfError("the map's values are not plain data; use BpfMap.update");
    const write = (bytes: Buffer): void => forms.writeValue(value, bytes);
    return patchEntry(map, forms.keyBytes(key), { shape: forms.shapes.value, write }, mode);
  }

  /** @internal */
  get map(): BpfMap {
    if (this.source instanceof SavedMap)
      throw new TsbpfError("this needs a map, and not a saved file");
    return this.source;
  }

  /** @internal */
  entry(batch: EntryBatch, index: number): ReadableEntry {
    return { key: this.keyAt(batch, index), value: this.valueAt(batch, index) };
  }

  /** @internal */
  keyAt(batch: EntryBatch, index: number): Value {
    return this.readKey(batch.view, batch.keyOffset(index));
  }

  /** @internal */
  valueAt(batch: EntryBatch, index: number): Value | undefined {
    return batch.errors[index] === 0
      ? this.readValue(batch.view, batch.valueOffset(index))
      : undefined;
  }

  /** @internal Each is lent. What is wrong with the query is thrown at once. */
  batches({
    where,
    sort,
    descending = false,
    limit = Infinity,
  }: EntryQuery = {}): AsyncIterable<EntryBatch> | Iterable<EntryBatch> {
    const { source, forms } = this;
    if (!(source instanceof SavedMap)) requireListable(source);
    const all = source instanceof SavedMap ? source.batches() : readBatchesAhead(source);
    if (where === undefined && sort === undefined && limit === Infinity) return all;
    const search = where === undefined ? undefined : entryTest(forms, where);
    const passes: EntryTest = search ?? ((batch, i) => !isVacant(source, batch, i));
    const found =
      sort === undefined
        ? selectEntries(all, passes, limit)
        : sorted(all, passes, new Sorter(forms, { member: sort, descending, limit }));
    return this.advising(found, search?.advice);
  }

  private async *advising(
    found: AsyncIterable<EntryBatch>,
    advice?: () => string | undefined,
  ): AsyncGenerator<EntryBatch> {
    yield* found;
    const message = advice?.();
    if (message) this.noted.add(message);
  }
}

async function* sorted(
  all: AsyncIterable<EntryBatch> | Iterable<EntryBatch>,
  passes: EntryTest,
  sorter: Sorter,
): AsyncGenerator<EntryBatch> {
  for await (const batch of all) sorter.add(batch, passes);
  yield* sorter.batches();
}
