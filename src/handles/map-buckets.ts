import { checkedBpf } from "../sys/bpf";
import { type BatchOutcome, type BatchRequest, batchCall } from "../sys/map-elements";
import { BPF_MAP_LOOKUP_BATCH } from "../uapi/bpf";
import { ENOENT, ENOSPC } from "../uapi/errno";
import { EntryBatch } from "./entry-batch";
import type { BpfMap } from "./map";

/** A walk through a hash table's buckets, which no change to the table can set back. */
export class BucketWalk {
  /** `refused`: the kernel has no batch call for the map, and nothing has been read. */
  state: "new" | "started" | "ended" | "refused";
  private readonly bucket = Buffer.alloc(4);

  constructor(position?: number) {
    this.state = position === undefined ? "new" : "started";
    this.bucket.writeUInt32LE(position ?? 0);
  }

  /** The kernel's token for the next batch. */
  get position(): number {
    return this.bucket.readUInt32LE();
  }

  get unfinished(): boolean {
    return this.state === "new" || this.state === "started";
  }

  request(batch: EntryBatch): BatchRequest {
    return {
      in_batch: this.state === "new" ? undefined : this.bucket,
      out_batch: this.bucket,
      keys: batch.bytes,
      values: batch.values(0, batch.capacity),
      count: batch.capacity,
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
export function* readBuckets(map: BpfMap): Generator<EntryBatch, boolean> {
  const walk = new BucketWalk();
  for (let batch = new EntryBatch(map.layout); walk.unfinished; ) {
    batch = walk.accept(batch, batchCall(BPF_MAP_LOOKUP_BATCH, map.fd, walk.request(batch)));
    if (batch.count > 0) yield batch;
  }
  return walk.state === "ended";
}
