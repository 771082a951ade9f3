import { pageSize } from "../../../native-shims/libc";
import { roundUp, viewOf } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import { EventWait, type StreamOptions } from "../../sys/event-wait";
import { Mapping } from "../../sys/mmap";
import { Resources } from "../../sys/resources";
import { SharedCounter } from "../../sys/shared-counter";
import { BPF_MAP_TYPE_RINGBUF, BPF_RINGBUF_HDR_SZ } from "../../uapi/bpf";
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
  ) {
    this.view = viewOf(bytes);
  }

  /** Tells where each record lies in `bytes` and `view`. It makes no objects, so it is the fastest. */
  forEach(visit: (offset: number, length: number, view: DataView) => void): void {
    const { places, view, count } = this;
    if (typeof places === "number") visitEqualRecords(view, count, places, visit);
    else visitRecords(view, count, places, visit);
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
 */
export class RingBufferReader implements AsyncIterable<Buffer>, Disposable {
  private readonly resources: Resources;
  private readonly waiting: EventWait;
  private readonly consumer: SharedCounter;
  private readonly producer: SharedCounter;
  /** The kernel offers the data twice in a row, but mapping takes long, and records are copied anyway. */
  private readonly data: Buffer;
  private readonly size: number;
  private scratch = Buffer.allocUnsafeSlow(2 * BATCH_BYTES);
  private readonly places = new Int32Array(2 * MAX_RECORDS);
  private closed = false;

  /** The map must be open for writing. The reader does not need it to stay open. */
  constructor(map: BpfMap) {
    const { type, max_entries: size } = map.info();
    if (type !== BPF_MAP_TYPE_RINGBUF) throw new TsbpfError("map is not a ring buffer");
    const page = pageSize();
    using resources = new Resources();
    const fd = resources.add(map.fd.duplicate());
    const ours = resources.add(new Mapping(fd, { length: page, writable: true }));
    const kernels = resources.add(new Mapping(fd, { length: page + size, offset: page }));
    this.waiting = resources.add(new EventWait(() => [fd.number]));
    this.consumer = new SharedCounter(ours, 0);
    this.producer = new SharedCounter(kernels, 0);
    this.data = kernels.view(page);
    this.size = size;
    this.resources = resources.move();
  }

  /** Takes up to `limit` of the records that are waiting. Undefined if there are none. */
  read(limit = Infinity): RecordBatch | undefined {
    const batch = this.peek(limit);
    if (batch) this.release(batch.bytes.length);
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
    for await (const batch of this.waiting.stream(() => this.peek(Infinity), options)) {
      const ends: number[] = [0];
      batch.forEach((offset, length) => {
        ends.push(roundUp(offset + length, 8));
      });
      let index = 0;
      for (const record of batch) {
        if (this.closed || options.signal?.aborted) return;
        this.release((ends[index + 1] as number) - (ends[index++] as number));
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

  private peek(limit: number, mayWrap = true): RecordBatch | undefined {
    if (this.closed) throw new TsbpfError("this reader is closed");
    const position = this.consumer.load();
    const available = Number(BigInt.asUintN(64, this.producer.load() - position));
    if (available > this.size) throw new TsbpfError("the ring buffer has overrun its reader");
    const start = Number(position % BigInt(this.size));
    const window = this.data.subarray(start, start + available);
    const { length, count, places } = this.find(window, Math.min(limit, MAX_RECORDS));
    if (count === 0) {
      // Whatever there is was discarded by its program.
      if (length > 0) this.release(length);
      return mayWrap && start + length >= this.size ? this.peek(limit, false) : undefined;
    }
    // The data may be read only after the headers that say it is complete.
    this.consumer.fence();
    if (length > this.scratch.length) this.scratch = Buffer.allocUnsafeSlow(length);
    // The last record may go on at the start of the ring.
    const copied = window.copy(this.scratch, 0, 0, length);
    if (copied < length) this.data.copy(this.scratch, copied, 0, length - copied);
    return new RecordBatch(this.scratch.subarray(0, length), count, places);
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

  private release(length: number): void {
    this.consumer.store(this.consumer.load() + BigInt(length));
  }
}
