import { setImmediate } from "node:timers/promises";
import { FormatError, TsbpfError, within } from "../../base/errors";
import { RereadableInput } from "../../file/rereadable";
import { StagedFile } from "../../file/staged";
import { Fd } from "../../sys/fd";
import { type EntryBatch, usualCapacity } from "../bulk/entry-batch";
import { EvictionError, isLru, LruWriter } from "../bulk/lru-write";
import { gainsFromParallelWrites, writeInParallel } from "../bulk/parallel-write";
import { readBatchesAhead, requireListable } from "../bulk/read";
import { PartialWriteError, type ProgressListener, writeBatch } from "../bulk/write";
import type { BpfMap } from "../map";
import { mapTypeName } from "../traits";
import { type MapFileHeader, MapFileReader, MapFileWriter } from "./format";

/** Refuses a map whose entries could not be read, or would mean nothing when written back. */
export function requireSaveable(map: BpfMap): void {
  const { values } = map.traits;
  const type = mapTypeName(map.info().type);
  if (values !== "data" && values !== "kernel's") {
    throw new TsbpfError(`${type} maps hold fds or kernel objects, which a file cannot keep`);
  }
  requireListable(map);
  if (values === "kernel's")
    throw new TsbpfError(`the values of ${type} maps are the kernel's own`);
}

export interface SaveOptions {
  /** Hears the number of entries so far, and is awaited. If it throws, the save ends and no file appears. */
  onProgress?(saved: number): void | Promise<void>;
}

export interface RestoreOptions {
  /** What errors call an input that is given as an fd. */
  readonly name?: string | undefined;
  /** First called with 0, when the file has been checked and the writing begins. */
  onProgress?(written: number, total: number): void;
  /** Stops the writing, with a TsbpfError that says how far it came. */
  readonly signal?: AbortSignal | undefined;
}

// Only root can read a map, so its copy is not for others to read either.
const FILE_MODE = 0o600;

/**
 * Writes a map's entries in the format of `map save`, and gives their number. A file appears whole
 * or not at all. A function gets the bytes piece by piece, and must be done with each when it
 * returns.
 * @throws TsbpfError for a map that holds fds or cannot be listed.
 * @throws SystemError if the file cannot be written.
 * @kernel Linux 4.15; batch calls are used from 5.6 on
 */
export async function saveMap(
  map: BpfMap,
  destination: string | ((bytes: Uint8Array) => void),
  options: SaveOptions = {},
): Promise<number> {
  requireSaveable(map);
  if (typeof destination === "string") {
    using file = new StagedFile(destination, FILE_MODE);
    const saved = await saveMap(map, (bytes) => file.write(bytes), options);
    file.commit();
    return saved;
  }
  const writer = new MapFileWriter(destination, headerOf(map));
  let saved = 0;
  for await (const batch of readBatchesAhead(map)) {
    if (batch.errors.subarray(0, batch.count).some(Boolean))
      throw new TsbpfError("the kernel does not give the map's values");
    writer.add(batch);
    saved += batch.count;
    await options.onProgress?.(saved);
  }
  writer.finish();
  return saved;
}

/**
 * Adds the entries of a saved file to a map, and gives their number. The whole file is checked, and
 * that the map fits it, before anything is written. `source` is a path or an open fd.
 * @throws FormatError if the file is damaged or does not fit the map.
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
  const total = within(name, () => check(map, new MapFileReader(input.read)));
  const { signal } = options;
  let written = 0;
  const progress = (count: number): void => {
    written = count;
    options.onProgress?.(count, total);
  };
  async function* batches(): AsyncGenerator<EntryBatch> {
    const reader = new MapFileReader(input.again());
    requireSameShape(map, reader.header);
    for (const batch of reader.batches()) {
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

async function writeEntries(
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

function headerOf(map: BpfMap): MapFileHeader {
  const { type, key_size, value_size, max_entries, name } = map.info();
  const cpus = map.traits.perCpu ? map.layout.slots : 0;
  return { type, key_size, value_size, max_entries, cpus, name };
}

function check(map: BpfMap, reader: MapFileReader): number {
  requireSameShape(map, reader.header);
  // Cgroup storage states no capacity.
  const capacity = map.info().max_entries || Infinity;
  let total = 0;
  let highestIndex = 0;
  for (const batch of reader.batches()) {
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

function requireSameShape(map: BpfMap, saved: MapFileHeader): void {
  const own = headerOf(map);
  const traits = [
    ["type", mapTypeName(saved.type), mapTypeName(own.type)],
    ["key size", saved.key_size, own.key_size],
    ["value size", saved.value_size, own.value_size],
    ["number of possible CPUs", saved.cpus, own.cpus],
  ];
  for (const [what, inFile, inMap] of traits) {
    if (inFile === inMap) continue;
    throw new FormatError(`the ${what} is ${inFile} in the file, but ${inMap} for the map`);
  }
}
