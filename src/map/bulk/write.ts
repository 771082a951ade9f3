import { SystemError, TsbpfError } from "../../base/errors";
import { type BatchOutcome, type BatchRequest, batchCall } from "../../sys/map-elements";
import { BPF_MAP_UPDATE_BATCH } from "../../uapi/bpf";
import type { BpfMap } from "../map";
import type { EntryBatch } from "./entry-batch";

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
    const why = cause.explanation ? `${cause.reason}: ${cause.explanation}` : cause.reason;
    super(`${share} entries were written, then the kernel refused one: ${why}`);
  }
}

/** Adds or replaces every entry of each batch, and gives their number. */
export function writeBatches(
  map: BpfMap,
  batches: Iterable<EntryBatch>,
  progress?: ProgressListener,
): number {
  let written = 0;
  for (const batch of batches) {
    written = writeBatch(map, batch, written);
    progress?.(written);
  }
  return written;
}

/** Adds or replaces every entry of one batch, and gives `written` with them added. */
export function writeBatch(map: BpfMap, batch: EntryBatch, written: number): number {
  const { keySize, valueLength } = map.layout;
  if (batch.layout.keySize !== keySize || batch.layout.valueLength !== valueLength) {
    throw new TsbpfError("the batch's keys and values are not of the map's sizes");
  }
  const done = handledAtOnce(BPF_MAP_UPDATE_BATCH, map, batch);
  return writeSingly(map, batch, done, written + done);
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

export function handledAtOnce(command: number, map: BpfMap, batch: EntryBatch): number {
  return entriesHandled(batch, batchCall(command, map.fd, batchRequest(map, batch)));
}

export function batchRequest(map: BpfMap, batch: EntryBatch): BatchRequest {
  const { lockFlag } = map;
  return { keys: batch.bytes, values: batch.values(), count: batch.count, elem_flags: lockFlag };
}

/** How many entries a batch call got through. Single calls then do the rest, or find the fault. */
export function entriesHandled(batch: EntryBatch, { result, count }: BatchOutcome): number {
  return result < 0 && count === batch.count ? 0 : count;
}
