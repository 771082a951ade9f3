import { ATTACHMENT, ATTACHMENT_HEADER_BYTES } from "../insn/run-slots";
import { type RecordBatch, RingBufferReader } from "../map/events/ring-buffer";
import { BpfMap } from "../map/map";
import type { StreamOptions } from "../sys/event-wait";
import { clockNanoseconds } from "../sys/process";
import { Resources } from "../sys/resources";
import { CLOCK_REALTIME } from "../uapi/system";

const RING_BYTES = 8 * 1024 * 1024;
const COUNTERS = 4;

/** An event, and what was sent under its tag just before it. */
export type TaggedEvent = readonly [event: Buffer, attachment: Buffer | undefined];

/** Where observers send their events, and count what they could not send. */
export class EventRing implements Disposable {
  /** The fds that the observers' code needs. */
  readonly maps: { readonly ring: number; readonly counters: number };
  private readonly resources: Resources;
  private readonly counters: BpfMap;
  private readonly reader: RingBufferReader;
  private readonly attachments = new Map<number, Buffer>();
  private readonly clockOffset = clockNanoseconds(CLOCK_REALTIME) - process.hrtime.bigint();

  constructor(name: string) {
    using resources = new Resources();
    const ring = resources.add(BpfMap.create({ name, type: "ringbuf", maxEntries: RING_BYTES }));
    this.counters = resources.add(oneValueMap("tsbpf_lost", "array", 8 * COUNTERS));
    this.reader = resources.add(new RingBufferReader(ring));
    this.maps = { ring: ring.fd.number, counters: this.counters.fd.number };
    this.resources = resources.move();
  }

  counter(offset: number): bigint {
    return (this.counters.lookup(0) as Buffer).readBigUInt64LE(offset);
  }

  /** Nanoseconds since the epoch, of a time that an observer has taken. */
  wallTime(monotonic: bigint): bigint {
    return monotonic + this.clockOffset;
  }

  /** The signal calls `detach`, and the loop ends with what had been sent by then. */
  async *batches(options: StreamOptions, detach: () => void): AsyncGenerator<TaggedEvent[]> {
    for await (const batch of this.reader.batches(options)) yield this.paired(batch);
    if (!options.signal?.aborted) return;
    detach();
    yield* this.waiting();
  }

  *waiting(): Generator<TaggedEvent[]> {
    for (let batch = this.reader.read(); batch; batch = this.reader.read())
      yield this.paired(batch);
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private paired(batch: RecordBatch): TaggedEvent[] {
    const events: TaggedEvent[] = [];
    for (const record of batch) {
      const tag = record.readUInt32LE(4);
      if (record.readUInt32LE(0) === ATTACHMENT)
        this.attachments.set(tag, record.subarray(ATTACHMENT_HEADER_BYTES));
      else {
        events.push([record, this.attachments.get(tag)]);
        this.attachments.delete(tag);
      }
    }
    return events;
  }
}

export function oneValueMap(
  name: string,
  type: "array" | "percpu_array",
  valueSize: number,
): BpfMap {
  return BpfMap.create({ name, type, keySize: 4, valueSize, maxEntries: 1 });
}
