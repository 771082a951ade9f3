import { u32Bytes } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import { onlineCpus } from "../../host/kernel/cpus";
import { EventWait, type StreamOptions } from "../../sys/event-wait";
import type { Fd } from "../../sys/fd";
import { enablePerfEvent, openPerfEvent } from "../../sys/perf-event";
import { type PerfRecord, PerfRing } from "../../sys/perf-ring";
import { Resources } from "../../sys/resources";
import { BPF_MAP_TYPE_PERF_EVENT_ARRAY } from "../../uapi/bpf";
import {
  PERF_COUNT_SW_BPF_OUTPUT,
  PERF_RECORD_LOST,
  PERF_RECORD_SAMPLE,
  PERF_SAMPLE_RAW,
  PERF_SAMPLE_TIME,
  PERF_TYPE_SOFTWARE,
} from "../../uapi/perf-event";
import { BpfMap } from "../map";

const USUAL_PAGES = 16;

const OUTPUT_EVENT = {
  type: PERF_TYPE_SOFTWARE,
  config: PERF_COUNT_SW_BPF_OUTPUT,
  sample_type: PERF_SAMPLE_TIME | PERF_SAMPLE_RAW,
  sample_period: 1,
  wakeup_events: 1,
};

/** A CPU, and the index in the perf event array through which programs on it write. */
export interface PerfSlot {
  readonly cpu: number;
  readonly index: number;
}

export interface PerfSample extends PerfSlot {
  readonly kind: "sample";
  /** In nanoseconds, by the kernel's perf clock. */
  readonly time: bigint;
  /** With the padding that the kernel adds: up to seven bytes. */
  readonly data: Buffer;
}

/** Samples that found the buffer full. The kernel tells of them once there is room again. */
export interface PerfLoss extends PerfSlot {
  readonly kind: "lost";
  readonly id: bigint;
  readonly count: bigint;
}

export type PerfEvent = PerfSample | PerfLoss;

export interface PerfBufferOptions {
  /** The size of each CPU's buffer: a power of two. */
  readonly pages?: number;
  /** By default every online CPU that the array has room for, at its own number. */
  readonly slots?: readonly PerfSlot[] | undefined;
}

/**
 * Puts buffers into a perf event array, in place of an earlier reader's, and reads them. Each CPU's
 * events keep their order.
 * @throws SystemError if a perf event cannot be opened, as without CAP_PERFMON.
 * @throws TsbpfError if the map is no perf event array, or the reader is closed.
 * @kernel Linux 4.15
 */
export class PerfBufferReader implements AsyncIterable<PerfEvent>, Disposable {
  private readonly resources: Resources;
  private readonly waiting: EventWait;
  private readonly buffers: { slot: PerfSlot; event: Fd; ring: PerfRing }[];

  /** The map must be open for writing. The reader does not need it to stay open. */
  constructor(map: BpfMap, { pages = USUAL_PAGES, slots }: PerfBufferOptions = {}) {
    const { type, max_entries } = map.info();
    if (type !== BPF_MAP_TYPE_PERF_EVENT_ARRAY)
      throw new TsbpfError("map is not a perf event array");
    using resources = new Resources();
    const array = resources.add(new BpfMap(map.fd.duplicate()));
    const chosen =
      slots ?? onlineCpus().flatMap((cpu) => (cpu < max_entries ? { cpu, index: cpu } : []));
    this.buffers = chosen.map((slot) => {
      const event = resources.add(openPerfEvent(OUTPUT_EVENT, { cpu: slot.cpu }));
      const ring = resources.add(new PerfRing(event, pages));
      enablePerfEvent(event.number);
      // A delete could hit a later reader's buffer. The kernel takes just this one out when the map is closed.
      array.update(u32Bytes(slot.index), u32Bytes(event.number));
      return { slot, event, ring };
    });
    const fds = this.fds;
    this.waiting = resources.add(new EventWait(() => fds));
    this.resources = resources.move().releaseWith(this);
  }

  /** @internal */
  get fds(): number[] {
    return this.buffers.map(({ event }) => event.number);
  }

  /** Takes the events that are waiting. Undefined if there are none. */
  read(): PerfEvent[] | undefined {
    const events = this.buffers.flatMap(({ slot, ring }) =>
      ring.read().flatMap((record) => eventOf(record, slot) ?? []),
    );
    return events.length > 0 ? events : undefined;
  }

  /** Takes the events as they come, many at a time. */
  batches(options: StreamOptions = {}): AsyncGenerator<PerfEvent[]> {
    return this.waiting.stream(() => this.read(), options);
  }

  /** Takes the events one by one. Leaving the loop early drops the rest of their batch. */
  async *events(options: StreamOptions = {}): AsyncGenerator<PerfEvent> {
    for await (const batch of this.batches(options)) yield* batch;
  }

  [Symbol.asyncIterator](): AsyncGenerator<PerfEvent> {
    return this.events();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

function eventOf({ type, body }: PerfRecord, { cpu, index }: PerfSlot): PerfEvent | undefined {
  if (type === PERF_RECORD_LOST) {
    return {
      kind: "lost",
      cpu,
      index,
      id: body.readBigUInt64LE(0),
      count: body.readBigUInt64LE(8),
    };
  }
  if (type !== PERF_RECORD_SAMPLE) return undefined;
  // A u64 time, a u32 length, and the data.
  const data = body.subarray(12, 12 + body.readUInt32LE(8));
  return { kind: "sample", cpu, index, time: body.readBigUInt64LE(0), data };
}
