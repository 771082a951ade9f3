import { setImmediate } from "node:timers/promises";
import { FormatError, hasErrno, TsbpfError, within } from "../../base/errors";
import { type LayoutChange, memberPaths, namesMember, renamed } from "../../btf/value/convert";
import { MisfitError } from "../../btf/value/convert-scalar";
import { RereadableInput } from "../../file/rereadable";
import { Fd } from "../../sys/fd";
import { EPERM } from "../../uapi/errno";
import { EntryConversion, requireSamePrefixes } from "../bulk/convert";
import { type EntryBatch, usualCapacity } from "../bulk/entry-batch";
import { EvictionError, isLru, LruWriter } from "../bulk/lru-write";
import { gainsFromParallelWrites, writeInParallel } from "../bulk/parallel-write";
import { PartialWriteError, type ProgressListener, writeBatch } from "../bulk/write";
import { type EntryShapes, entryShapes } from "../contents";
import type { BpfMap } from "../map";
import { mapTypeName } from "../traits";
import { type MapTypes, typesFor } from "../types";
import { layoutOf, MapFileReader } from "./format";
import { headerOf, requireSaveable } from "./save";

export interface RestoreOptions {
  /** Copies bytes, whatever the types say. */
  readonly raw?: boolean | undefined;
  /** Makes every check, and writes nothing. */
  readonly dryRun?: boolean | undefined;
  /** The types of a map that has none. */
  readonly types?: MapTypes | undefined;
  /** The members that may go, or start as zero where their value has no equal in the map's type. */
  readonly discard?: readonly string[] | undefined;
  /** The new names of members, by their names in the file. */
  readonly rename?: Readonly<Record<string, string>> | undefined;
  /** Hears how the two sides' types differ, before anything is written. */
  onChanges?(changes: readonly LayoutChange[]): void;
  onWarning?(message: string): void;
  /** What errors call an input that is given as an fd. */
  readonly name?: string | undefined;
  /** First called with 0, when the file has been checked and the writing begins. */
  onProgress?(written: number, total: number): void;
  /** Stops the writing, with a TsbpfError that says how far it came. */
  readonly signal?: AbortSignal | undefined;
}

/**
 * Adds the entries of a saved file to a map, and gives their number. Where both have types, members are
 * matched by name. The whole file is checked, and that every entry fits, before anything is written.
 * `source` is a path or an open fd.
 * @throws FormatError if the file is damaged or does not fit the map, or a value would be lost.
 * @throws PartialWriteError if the kernel refuses an entry.
 * @throws EvictionError if an LRU map does not keep them all.
 * @throws SystemError if the file cannot be read.
 * @kernel Linux 4.15; batch calls are used from 5.6 on
 */
export async function restoreMap(
  map: BpfMap,
  source: string | number,
  options: RestoreOptions = {},
): Promise<number> {
  using file = typeof source === "string" ? Fd.open(source) : undefined;
  const name = options.name ?? (file ? `${source}` : `fd ${source}`);
  requireSaveable(map);
  using input = new RereadableInput(file?.number ?? (source as number), name);
  const first = within(name, () => new MapFileReader(input.read));
  const conversion = within(name, () => conversionFor(map, first, options));
  const total = within(name, () =>
    withWaysOut(map, first, conversion.changes, () =>
      check(map, conversion.applyChecked(first.batches())),
    ),
  );
  if (conversion.converts) options.onChanges?.(conversion.changes);
  if (options.dryRun) return total;
  const { signal } = options;
  let written = 0;
  const progress = (count: number): void => {
    written = count;
    options.onProgress?.(count, total);
  };
  async function* batches(): AsyncGenerator<EntryBatch> {
    const reader = new MapFileReader(input.again());
    if (JSON.stringify(reader.header) !== JSON.stringify(first.header))
      throw new FormatError("it has another header");
    for (const batch of conversion.apply(reader.batches())) {
      // Only between turns of the event loop can a signal be noticed.
      if (signal) await setImmediate();
      signal?.throwIfAborted();
      yield batch;
    }
  }
  try {
    progress(0);
    await writeEntries(map, batches, total, progress);
    return written;
  } catch (error) {
    if (error instanceof PartialWriteError)
      throw new PartialWriteError(error.written, error.cause, total);
    const wasStopped = signal?.aborted && error === signal.reason;
    if (!wasStopped && (error instanceof EvictionError || !(error instanceof TsbpfError)))
      throw error;
    const why = wasStopped
      ? "the restore was stopped"
      : `${name} changed meanwhile: ${(error as Error).message}`;
    throw new TsbpfError(`${written} of ${total} entries were written, then ${why}`, {
      cause: error,
    });
  }
}

export async function writeEntries(
  map: BpfMap,
  batches: () => AsyncIterable<EntryBatch>,
  total: number,
  progress: ProgressListener,
): Promise<void> {
  if (isLru(map)) return new LruWriter(map, batches, total).write(progress);
  if (total > usualCapacity(map.layout) && gainsFromParallelWrites(map)) {
    await writeInParallel(map, batches(), progress);
    return;
  }
  let written = 0;
  for await (const batch of batches()) {
    written = writeBatch(map, batch, written);
    progress(written);
  }
}

function check(map: BpfMap, batches: Iterable<EntryBatch>): number {
  // Cgroup storage states no capacity.
  const capacity = map.info().max_entries || Infinity;
  let total = 0;
  let highestIndex = 0;
  for (const batch of batches) {
    total += batch.count;
    if (total > capacity) {
      throw new FormatError(`the file has more entries than the map's max_entries of ${capacity}`);
    }
    if (map.traits.keys === "slots") highestIndex = Math.max(highestIndex, highestKey(batch));
  }
  if (highestIndex >= capacity) {
    throw new FormatError(
      `the file has index ${highestIndex}, and the array ends at ${capacity - 1}`,
    );
  }
  return total;
}

function highestKey(batch: EntryBatch): number {
  let highest = 0;
  for (let i = 0; i < batch.count; i++) {
    highest = Math.max(highest, batch.view.getUint32(batch.keyOffset(i), true));
  }
  return highest;
}

/** Adds to a refused conversion the words by which the user takes the loss, or vouches for the bytes. */
function withWaysOut<T>(
  map: BpfMap,
  { header }: MapFileReader,
  changes: readonly LayoutChange[],
  action: () => T,
): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof MisfitError)) throw error;
    const { keySize, valueSize } = map.layout;
    const member = error.member.replace(/^value\./, "").replaceAll("[]", "");
    const isGone = changes.some((it) => it.member === error.member && /is gone/.test(it.text));
    const ways = [
      isGone && `'rename ${member}=NAME' gives its new name`,
      error.isDiscardable && `'discard ${member}' takes the loss`,
      header.key_size === keySize &&
        header.value_size === valueSize &&
        changes.every(({ change }) => change !== "moved" && change !== "resized") &&
        "'raw' copies the bytes as they are",
    ].filter(Boolean);
    if (ways.length > 0) error.message += `; ${ways.join("; ")}`;
    throw error;
  }
}

function conversionFor(map: BpfMap, file: MapFileReader, options: RestoreOptions): EntryConversion {
  const { header: saved, types } = file;
  const own = headerOf(map);
  const traits = [
    ["type", mapTypeName(saved.type), mapTypeName(own.type)],

    ["number of possible CPUs", saved.cpus, own.cpus],
  ];
  for (const [what, inFile, inMap] of traits) {
    if (inFile === inMap) continue;
    throw new FormatError(`the ${what} is ${inFile} in the file, but ${inMap} for the map`);
  }
  const ownTypes = types && !options.raw ? typesToConvertTo(map, options) : undefined;
  const hasOwn = options.types !== undefined || map.info().btf_value_type_id !== 0;
  if (!options.raw && Boolean(types) !== hasOwn)
    options.onWarning?.(
      `the ${types ? "map" : "file"} has no types, so the bytes are copied with no check of what they mean`,
    );
  const isNamed = (member: string): boolean => namesMember(options.discard ?? [], member);
  const conversion = withWaysOut(
    map,
    file,
    [],
    () =>
      new EntryConversion(shapesIn(file, options), entryShapes(map.layout, ownTypes), {
        // The file keeps what the map has no member for. Without a part of its key, a rule would cover more.
        drops: ({ member, change }) =>
          (change === "dropped" && member.startsWith("value.")) || isNamed(member),
        zeroes: isNamed,
      }),
  );
  if (map.traits.keys === "trie" && conversion.convertsKeys)
    requireSamePrefixes(conversion.changes);
  return conversion;
}

function shapesIn(
  { header, types }: MapFileReader,
  { rename = {}, discard = [] }: RestoreOptions,
): EntryShapes {
  const saved = entryShapes(layoutOf(header), types);
  const key = saved.key && renamed(saved.key, rename, "key");
  const value = saved.value && renamed(saved.value, rename, "value");
  const paths = [saved, { key, value }].flatMap((it) => [
    ...memberPaths(it.key, "key"),
    ...memberPaths(it.value, "value"),
  ]);
  for (const name of [...Object.keys(rename), ...discard]) {
    if (!paths.some((it) => namesMember([name], it)))
      throw new FormatError(`the file has no member '${name}'`);
  }
  return { layout: saved.layout, key, value };
}

function typesToConvertTo(map: BpfMap, { types }: RestoreOptions): MapTypes | undefined {
  try {
    return typesFor(map, types);
  } catch (cause) {
    if (!hasErrno(cause, EPERM)) throw cause;
    throw new TsbpfError(
      "the map's types cannot be read without CAP_SYS_ADMIN, so nothing tells that they are the file's; 'types FILE ...' gives them, and 'raw' copies the bytes as they are",
      { cause },
    );
  }
}
