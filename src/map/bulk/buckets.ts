import { canStartThreadPool } from "../../../native-shims/threads";
import { checkedBpf } from "../../sys/bpf";
import {
  type BatchOutcome,
  type BatchRequest,
  batchCall,
  batchCallAsync,
} from "../../sys/map-elements";
import { BPF_MAP_LOOKUP_BATCH } from "../../uapi/bpf";
import { ENOENT, ENOSPC } from "../../uapi/errno";
import type { BpfMap } from "../map";
import { EntryBatch, usualCapacity } from "./entry-batch";

/** Most maps hold few entries, and a run of many dumps must not pile up large buffers for the collector. */
const FIRST_CAPACITY = 128;

/** A walk through a hash table's buckets, which no change to the table can set back. */
class BucketWalk {
  /** `refused`: the kernel has no batch call for the map, and nothing has been read. */
  state: "new" | "started" | "ended" | "refused" = "new";
  /** The kernel's opaque token for the next batch. */
  private readonly token = Buffer.alloc(4);

  get unfinished(): boolean {
    return this.state === "new" || this.state === "started";
  }

  request({ lockFlag }: BpfMap, batch: EntryBatch): BatchRequest {
    return {
      in_batch: this.state === "new" ? undefined : this.token,
      out_batch: this.token,
      keys: batch.bytes,
      values: batch.values(0, batch.capacity),
      count: batch.capacity,
      elem_flags: lockFlag,
    };
  }

  /** Gives the batch with its entries, or an empty and larger one if a bucket did not fit. */
  accept(batch: EntryBatch, { result, count }: BatchOutcome): EntryBatch {
    if (result === -ENOSPC) return new EntryBatch(batch.layout, 2 * batch.capacity);
    if (result >= 0 || result === -ENOENT) {
      batch.count = count;
      this.state = result === -ENOENT ? "ended" : "started";
    } else if (this.state === "new") {
      this.state = "refused";
    } else {
      checkedBpf(BPF_MAP_LOOKUP_BATCH, result);
    }
    return batch;
  }
}

/** Gives false, having read nothing, if the kernel has no batch call for the map. */
export function* readBuckets(map: BpfMap, walk = new BucketWalk()): Generator<EntryBatch, boolean> {
  if (walk.state === "new") yield* readFirstBatch(map, walk);
  if (!walk.unfinished) return walk.state === "ended";
  for (let batch = new EntryBatch(map.layout); walk.unfinished; ) {
    batch = walk.accept(batch, batchCall(BPF_MAP_LOOKUP_BATCH, map.fd, walk.request(map, batch)));
    if (batch.count > 0) yield batch;
  }
  return walk.state === "ended";
}

function* readFirstBatch(map: BpfMap, walk: BucketWalk): Generator<EntryBatch> {
  const empty = new EntryBatch(map.layout, Math.min(FIRST_CAPACITY, usualCapacity(map.layout)));
  const batch = walk.accept(
    empty,
    batchCall(BPF_MAP_LOOKUP_BATCH, map.fd, walk.request(map, empty)),
  );
  if (batch.count > 0) yield batch;
}

/** `readBuckets`, with a worker thread filling the next batch while the caller works on this one. */
export async function* readBucketsAhead(map: BpfMap): AsyncGenerator<EntryBatch, boolean> {
  const walk = new BucketWalk();
  yield* readFirstBatch(map, walk);
  if (!walk.unfinished || !canStartThreadPool()) {
    yield* readBuckets(map, walk);
    return walk.state === "ended";
  }
  const fill = async (empty: EntryBatch): Promise<EntryBatch> => {
    let batch = empty;
    batch.count = 0;
    while (batch.count === 0 && walk.unfinished) {
      const outcome = await batchCallAsync(BPF_MAP_LOOKUP_BATCH, map.fd, walk.request(map, batch));
      batch = walk.accept(batch, outcome);
    }
    return batch;
  };

  let spare = new EntryBatch(map.layout);
  let next = fill(new EntryBatch(map.layout));
  try {
    for (let batch = await next; batch.count > 0; batch = await next) {
      next = fill(spare);
      // A failure is met where `next` is awaited, and must not count as unhandled until then.
      next.catch(() => {});
      yield batch;
      spare = batch;
    }
    return walk.state === "ended";
  } finally {
    // The caller may close the map next, so no call may still be under way.
    await Promise.allSettled([next]);
  }
}
