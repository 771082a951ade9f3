import { pageSize } from "../../../native-shims/libc";
import { roundUp, viewOf } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import { EventWait, type StreamOptions } from "../../sys/event-wait";
import { Mapping } from "../../sys/mmap";
import { Resources } from "../../sys/resources";
import { SharedCounter } from "../../sys/shared-counter";
import { BPF_F_RB_OVERWRITE, BPF_MAP_TYPE_RINGBUF, BPF_RINGBUF_HDR_SZ } from "../../uapi/bpf";
import type { BpfMap } from "../map";
import {
  type FoundRecords,
  findEqualRecords,
  findRecords,
  visitEqualRecords,
  visitRecords,
} from "./ring-records";

// The most that is read at once: little enough to stay in the processor's cache.
const BATCH_BYTES = 256 * 1024;
const CACHE_LINE = 64;
/** In the producer's page, after its own position and that of the oldest record still being written. */
const OVERWRITE_POSITION_OFFSET = 16;
const MAX_RECORDS = BATCH_BYTES / BPF_RINGBUF_HDR_SZ;

/**
 * Records in order. The batch is lent: the reader uses its memory again for the next one, since
 * fresh memory costs more than all the rest. The Buffers that iterating it gives may be kept.
 * @throws Nothing.
 * @kernel none
 */
export class RecordBatch implements Iterable<Buffer> {
  readonly view: DataView;

  /** @internal */
  constructor(
    readonly bytes: Buffer,
    readonly count: number,
    private readonly places: FoundRecords["places"],
    /** @internal Where it starts in the ring's endless stream. */
    readonly position: bigint,
  ) {
    this.view = viewOf(bytes);
  }

  /** Tells where each record lies in `bytes` and `view`. It makes no objects, so it is the fastest. */
  forEach(visit: (offset: number, length: number, view: DataView) => void): void {
    const { places, view, count } = this;
    if (typeof places === "number") visitEqualRecords(view, count, places, visit);
    else visitRecords(view, count, places, visit);
  }

  /** @internal The position in the ring that follows the record which ends at this offset. */
  positionAfter(end: number): bigint {
    return this.position + BigInt(roundUp(end, 8));
  }

  /** @internal That of each record. */
  ends(): bigint[] {
    const ends: bigint[] = [];
    this.forEach((offset, length) => {
      ends.push(this.positionAfter(offset + length));
    });
    return ends;
  }

  [Symbol.iterator](): Iterator<Buffer> {
    const copy = Buffer.from(this.bytes);
    const records: Buffer[] = [];
    this.forEach((offset, length) => {
      records.push(copy.subarray(offset, offset + length));
    });
    return records.values();
  }
}

/**
 * Reads a ring buffer, starting with the records that are waiting. A record that has been handed
 * out is gone from the ring, and any other stays there. A ring can have one reader at a time.
 * @throws SystemError if the ring cannot be mapped.
 * @throws TsbpfError if the map is no ring buffer, or the reader is closed.
 * @kernel Linux 5.8
 * @example
 * import { BpfObject, RingBufferReader } from "tsbpf";
 *
 * const globals = { target_pid: process.pid, target_syscall: process.arch === "x64" ? 62 : 129 };
 * using bpf = BpfObject.read("syscall-events.bpf.o").load({ globals });
 * using reader = new RingBufferReader(bpf.map("events"));
 * bpf.attachAll();
 * process.kill(process.pid, 0);
 * for await (const batch of reader.batches({ limit: 1 })) console.log(batch.count); // 1
 */
export class RingBufferReader implements AsyncIterable<Buffer>, Disposable {
  private readonly resources: Resources;
  private readonly waiting: EventWait;
  private readonly consumer: SharedCounter;
  private readonly producer: SharedCounter;
  /** In a BPF_F_RB_OVERWRITE ring, the start of the oldest record that is still whole. */
  private readonly oldest: SharedCounter | undefined;
  private overwritten = 0n;
  /** The kernel offers the data twice in a row, but mapping takes long, and records are copied anyway. */
  private readonly data: Buffer;
  private readonly size: number;
  private scratch = Buffer.allocUnsafeSlow(2 * BATCH_BYTES);
  private readonly places = new Int32Array(2 * MAX_RECORDS);
  private closed = false;

  /** The map must be open for writing. The reader does not need it to stay open. */
  constructor(map: BpfMap) {
    const { type, map_flags, max_entries: size } = map.info();
    if (type !== BPF_MAP_TYPE_RINGBUF) throw new TsbpfError("map is not a ring buffer");
    const page = pageSize();
    using resources = new Resources();
    const fd = resources.add(map.fd.duplicate());
    const ours = resources.add(new Mapping(fd, { length: page, writable: true }));
    const kernels = resources.add(new Mapping(fd, { length: page + size, offset: page }));
    this.waiting = resources.add(new EventWait(() => [fd.number]));
    this.consumer = new SharedCounter(ours, 0);
    this.producer = new SharedCounter(kernels, 0);
    if (map_flags & BPF_F_RB_OVERWRITE)
      this.oldest = new SharedCounter(kernels, OVERWRITE_POSITION_OFFSET);
    this.data = kernels.view(page);
    this.size = size;
    this.resources = resources.move().releaseWith(this);
  }

  /** How many bytes of records a BPF_F_RB_OVERWRITE ring has written over before they were read. */
  get overwrittenBytes(): bigint {
    return this.overwritten;
  }

  /** Takes up to `limit` of the records that are waiting. Undefined if there are none. */
  read(limit = Infinity): RecordBatch | undefined {
    const batch = this.peek(limit);
    if (batch) this.releaseUpTo(batch.position + BigInt(batch.bytes.length));
    return batch;
  }

  /** Takes the records as they come, many at a time, and ends after `limit` of them. */
  async *batches(options: StreamOptions & { limit?: number } = {}): AsyncGenerator<RecordBatch> {
    let { limit = Infinity } = options;
    if (limit <= 0) return;
    for await (const batch of this.waiting.stream(() => this.read(limit), options)) {
      yield batch;
      limit -= batch.count;
      if (limit <= 0) return;
    }
  }

  /** Takes the records one by one. Leaving the loop early loses none. */
  async *records(options: StreamOptions = {}): AsyncGenerator<Buffer> {
    for await (const batch of this.peekBatches(() => Infinity, options)) {
      const ends = batch.ends();
      let index = 0;
      for (const record of batch) {
        if (this.closed || options.signal?.aborted) return;
        const end = ends[index++] as bigint;
        // Another loop may have taken it meanwhile.
        if (this.consumer.load() >= end) continue;
        this.releaseUpTo(end);
        yield record;
      }
    }
  }

  [Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    return this.records();
  }

  [Symbol.dispose](): void {
    this.closed = true;
    this.resources[Symbol.dispose]();
  }

  /** @internal Like `batches`, but the records stay in the ring until `releaseUpTo`. */
  peekBatches(limit: () => number, options: StreamOptions): AsyncGenerator<RecordBatch> {
    return this.waiting.stream(() => this.peek(limit()), options);
  }

  /** @internal */
  peek(limit: number): RecordBatch | undefined {
    if (this.closed) throw new TsbpfError("this reader is closed");
    if (limit <= 0) return undefined;
    // Records that come meanwhile are left out, so that a program that only discards cannot keep this going.
    for (const end = this.producer.load(); ; ) {
      const position = this.firstUnread();
      const available = Number(BigInt.asIntN(64, end - position));
      if (this.oldest && available <= 0) return undefined;
      if (available < 0 || available > this.size)
        throw new TsbpfError("the ring buffer has overrun its reader");
      const start = Number(position % BigInt(this.size));
      const window = this.data.subarray(start, start + available);
      const { length, count, places } = this.find(window, Math.min(limit, MAX_RECORDS));
      if (this.isOverwritten(position)) continue;
      if (length === 0) return undefined;
      if (count === 0) {
        this.releaseUpTo(position + BigInt(length));
        continue;
      }
      const bytes = this.copy(window, length);
      if (!this.isOverwritten(position)) return new RecordBatch(bytes, count, places, position);
    }
  }

  /** @internal Gives the ring back the room before `position`. */
  releaseUpTo(position: bigint): void {
    this.consumer.store(position);
  }

  private firstUnread(): bigint {
    const position = this.consumer.load();
    const oldest = this.oldest?.load() ?? position;
    if (oldest <= position) return position;
    this.overwritten += oldest - position;
    this.releaseUpTo(oldest);
    return oldest;
  }

  /** Whether what was just read from `position` on may have been written over meanwhile. */
  private isOverwritten(position: bigint): boolean {
    if (!this.oldest) return false;
    this.consumer.fence();
    return this.oldest.load() > position;
  }

  private copy(window: Buffer, length: number): Buffer {
    // The data may be read only after the headers that say it is complete.
    this.consumer.fence();
    if (length > this.scratch.length) this.scratch = Buffer.allocUnsafeSlow(length);
    // The last record may go on at the start of the ring.
    const copied = window.copy(this.scratch, 0, 0, length);
    if (copied < length) this.data.copy(this.scratch, copied, 0, length - copied);
    return this.scratch.subarray(0, length);
  }

  private find(window: Buffer, limit: number): FoundRecords {
    const end = Math.min(window.length, BATCH_BYTES);
    const words = new Int32Array(window.buffer, window.byteOffset, end >> 2);
    const alike = findEqualRecords(words, limit);
    if (alike) return alike;
    // Each header leads to the next, so the search would wait for memory at every step. A copy
    // brings all of it into the cache at once.
    window.copy(this.scratch, 0, 0, Math.min(end, limit * CACHE_LINE));
    return findRecords(words, limit, this.places);
  }
}
