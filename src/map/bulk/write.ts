import { SystemError, TsbpfError, unlessErrno } from "../../base/errors";
import { type BatchOutcome, type BatchRequest, batchCall } from "../../sys/map-elements";
import { systemError } from "../../sys/syscall";
import {
  BPF_MAP_DELETE_BATCH,
  BPF_MAP_TYPE_QUEUE,
  BPF_MAP_TYPE_SOCKMAP,
  BPF_MAP_TYPE_STACK,
  BPF_MAP_UPDATE_BATCH,
} from "../../uapi/bpf";
import { EINVAL, ENOENT } from "../../uapi/errno";
import type { BpfMap } from "../map";
import { mapTypeName } from "../traits";
import type { EntryBatch } from "./entry-batch";
import { readBatches, requireListable } from "./read";

/** Hears how many entries long work has dealt with so far. */
export type ProgressListener = (entries: number) => void;

/** The kernel refused an entry, after it took `written` others. */
export class PartialWriteError extends TsbpfError {
  override name = "PartialWriteError";

  constructor(
    readonly written: number,
    override readonly cause: SystemError,
    total?: number,
  ) {
    const share = total === undefined ? written : `${written} of ${total}`;
    super(`${share} entries were written, then the kernel refused one: ${cause.reason}`);
  }
}

/** Adds or replaces every entry of each batch, and gives their number. */
export function writeBatches(
  map: BpfMap,
  batches: Iterable<EntryBatch>,
  progress?: ProgressListener,
): number {
  const { keySize, valueLength } = map.layout;
  let written = 0;
  for (const batch of batches) {
    if (batch.layout.keySize !== keySize || batch.layout.valueLength !== valueLength) {
      throw new TsbpfError("the batch's keys and values are not of the map's sizes");
    }
    const done = handledAtOnce(BPF_MAP_UPDATE_BATCH, map, batch);
    written = writeSingly(map, batch, done, written + done);
    progress?.(written);
  }
  return written;
}

/** Writes the entries from `start` on, and gives `written` with them added. */
export function writeSingly(
  map: BpfMap,
  batch: EntryBatch,
  start: number,
  written: number,
): number {
  let index = start;
  try {
    for (; index < batch.count; index++) map.update(batch.key(index), batch.value(index));
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    throw new PartialWriteError(written + index - start, error);
  }
  return written + index - start;
}

function handledAtOnce(command: number, map: BpfMap, batch: EntryBatch): number {
  return entriesHandled(batch, batchCall(command, map.fd, batchRequest(batch)));
}

export function batchRequest(batch: EntryBatch): BatchRequest {
  return { keys: batch.bytes, values: batch.values(), count: batch.count };
}

/** How many entries a batch call got through. Single calls then do the rest, or find the fault. */
export function entriesHandled(batch: EntryBatch, { result, count }: BatchOutcome): number {
  return result < 0 && count === batch.count ? 0 : count;
}

/** The number of entries. In an array of programs, maps or the like, empty slots do not count. */
export function countEntries(map: BpfMap, progress?: ProgressListener): number {
  const { keys, values } = map.traits;
  if (keys === "slots" && values === "data") return map.info().max_entries;
  let total = 0;
  for (const { count, errors } of readBatches(map)) {
    total += count;
    for (const errno of keys === "slots" ? errors.subarray(0, count) : []) {
      if (errno === ENOENT) total--;
      else if (errno !== 0) {
        const cause = systemError("BPF_MAP_LOOKUP_ELEM", errno);
        const type = mapTypeName(map.info().type);
        throw new TsbpfError(`the kernel does not tell which slots of this ${type} are in use`, {
          cause,
        });
      }
    }
    progress?.(total);
  }
  return total;
}

/** Deletes every entry, or zeroes the values of a map whose entries cannot be deleted. */
export function clearMap(map: BpfMap, progress?: ProgressListener): void {
  const { type, max_entries } = map.info();
  const { fixed, values } = map.traits;
  if (type === BPF_MAP_TYPE_QUEUE || type === BPF_MAP_TYPE_STACK) {
    // The bound ends this even while a program keeps pushing.
    for (let taken = 1; taken <= max_entries && map.take(); taken++) progress?.(taken);
    return;
  }
  requireListable(map);
  if (!fixed) deleteAll(map, progress);
  else if (values === "data") writeBatches(map, zeroed(readBatches(map)), progress);
  else throw new TsbpfError(`the values of ${mapTypeName(type)} maps are the kernel's own`);
}

function* zeroed(batches: Iterable<EntryBatch>): Generator<EntryBatch> {
  for (const batch of batches) {
    batch.values().fill(0);
    yield batch;
  }
}

function deleteAll(map: BpfMap, progress?: ProgressListener): void {
  // A sockmap's word for an empty slot.
  const absent = map.info().type === BPF_MAP_TYPE_SOCKMAP ? [EINVAL] : [];
  let total = 0;
  for (const batch of readBatches(map)) {
    for (let i = handledAtOnce(BPF_MAP_DELETE_BATCH, map, batch); i < batch.count; i++) {
      if (batch.errors[i] !== ENOENT) unlessErrno(absent, () => map.delete(batch.key(i)));
    }
    total += batch.count;
    progress?.(total);
  }
}
