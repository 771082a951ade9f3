import { canStartThreadPool } from "../../../native-shims/threads";
import { batchCallAsync } from "../../sys/map-elements";
import { BPF_MAP_TYPE_HASH, BPF_MAP_TYPE_PERCPU_HASH, BPF_MAP_UPDATE_BATCH } from "../../uapi/bpf";
import type { BpfMap } from "../map";
import { EntryBatch } from "./entry-batch";
import { batchRequest, entriesHandled, type ProgressListener, writeSingly } from "./write";

/** As many as Node has worker threads. */
const WRITERS = 4;

/** Others have one lock or are quick anyway, and an LRU map evicts early if many CPUs fill it. */
export function gainsFromParallelWrites(map: BpfMap): boolean {
  const { type } = map.info();
  return (type === BPF_MAP_TYPE_HASH || type === BPF_MAP_TYPE_PERCPU_HASH) && canStartThreadPool();
}

/**
 * `writeBatches` on worker threads, for distinct keys of the map's layout, in no fixed order. However
 * it ends, no write is still under way, and `progress` or the error has the count of those made.
 */
export async function writeInParallel(
  map: BpfMap,
  batches: AsyncIterable<EntryBatch>,
  progress: ProgressListener,
): Promise<number> {
  const running: Promise<void>[] = [];
  const spare: EntryBatch[] = [];
  const unfinished: EntryBatch[] = [];
  let written = 0;

  const write = async (batch: EntryBatch): Promise<void> => {
    const outcome = await batchCallAsync(BPF_MAP_UPDATE_BATCH, map.fd, batchRequest(map, batch));
    const done = entriesHandled(batch, outcome);
    written += done;
    batch.keep(done, batch.count);
    (batch.count > 0 ? unfinished : spare).push(batch);
    progress(written);
  };
  const finishAll = async (): Promise<void> => {
    await Promise.all(running.splice(0));
    for (const batch of unfinished.splice(0)) written = writeSingly(map, batch, 0, written);
    progress(written);
  };

  try {
    for await (const lent of batches) {
      if (running.length === WRITERS) await running.shift();
      if (unfinished.length > 0) await finishAll();
      const batch = spare.pop() ?? new EntryBatch(lent.layout, lent.capacity);
      batch.count = lent.count;
      batch.keys().set(lent.keys());
      batch.values().set(lent.values());
      const started = write(batch);
      // It may fail before it is awaited, which would end the process.
      started.catch(() => {});
      running.push(started);
    }
    await finishAll();
    return written;
  } finally {
    await Promise.allSettled(running);
  }
}
