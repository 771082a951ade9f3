import { FormatError, TsbpfError, within } from "../../base/errors";
import { RereadableInput } from "../../file/rereadable";
import { type EntryBatch, usualCapacity } from "../bulk/entry-batch";
import { gainsFromParallelWrites, writeInParallel } from "../bulk/parallel-write";
import { readBatchesAhead, requireListable } from "../bulk/read";
import { PartialWriteError, writeBatches } from "../bulk/write";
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

/** Writes a map's entries to `sink` step by step. After each step it yields their number so far. */
export async function* saveMap(
  map: BpfMap,
  sink: (bytes: Uint8Array) => void,
): AsyncGenerator<number> {
  requireSaveable(map);
  const writer = new MapFileWriter(sink, headerOf(map));
  let saved = 0;
  for await (const batch of readBatchesAhead(map)) {
    if (batch.errors.subarray(0, batch.count).some(Boolean))
      throw new TsbpfError("the kernel does not give the map's values");
    writer.add(batch);
    saved += batch.count;
    yield saved;
  }
  writer.finish();
}

/**
 * Adds the entries of a saved file to a map, and gives their number. The whole file is checked, and
 * that the map fits it, before anything is written. `name` is what errors call the file.
 */
export async function restoreMap(
  map: BpfMap,
  fd: number,
  name: string,
  progress?: (written: number, total: number) => void,
): Promise<number> {
  requireSaveable(map);
  using input = new RereadableInput(fd, name);
  const total = within(name, () => check(map, new MapFileReader(input.read)));
  let written = 0;
  try {
    const reader = new MapFileReader(input.again());
    requireSameShape(map, reader.header);
    const isLarge = total > usualCapacity(map.layout);
    const write = isLarge && gainsFromParallelWrites(map) ? writeInParallel : writeBatches;
    return await write(map, reader.batches(), (count) => {
      written = count;
      progress?.(count, total);
    });
  } catch (error) {
    if (error instanceof PartialWriteError)
      throw new PartialWriteError(error.written, error.cause, total);
    if (!(error instanceof TsbpfError)) throw error;
    const why = `${name} changed meanwhile: ${error.message}`;
    throw new TsbpfError(`${written} of ${total} entries were written, then ${why}`, {
      cause: error,
    });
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
