import { readCString } from "../base/bytes";
import { unlessErrno } from "../base/errors";
import { readSome } from "../file/input";
import { onlineCpus } from "../host/kernel/cpus";
import type { Fd } from "../sys/fd";
import { openPerfEvent, type PerfEventAttributes } from "../sys/perf-event";
import { type PerfRecord, PerfRing } from "../sys/perf-ring";
import { clockNanoseconds } from "../sys/process";
import { Resources } from "../sys/resources";
import { EINVAL } from "../uapi/errno";
import * as perf from "../uapi/perf-event";
import { CLOCK_BOOTTIME } from "../uapi/system";

/** An event that counts nothing, and whose records all end with a pid, a tid and a time. */
const CARRIER = {
  type: perf.PERF_TYPE_SOFTWARE,
  config: perf.PERF_COUNT_SW_DUMMY,
  sample_type: perf.PERF_SAMPLE_TID | perf.PERF_SAMPLE_TIME,
  sample_id_all: 1,
  use_clockid: 1,
  clockid: CLOCK_BOOTTIME,
};
const TRAILER_BYTES = 16;

// Two rings for each CPU, so that a storm of processes cannot crowd out loads, and so that the
// count of lost records is one of loads and unloads alone.
const LOADS = { ...CARRIER, bpf_event: 1, watermark: 1, wakeup_watermark: 1 };
const CONTEXT = { ...CARRIER, ksymbol: 1, comm: 1, task: 1 };
const [LOAD_PAGES, CONTEXT_PAGES] = [16, 64];

type Content =
  | { kind: "load" | "unload"; id: number; tag: string }
  /** A function of a program that is about to be announced. Its main function comes first. */
  | { kind: "function"; name: string }
  | { kind: "rename"; process: number; comm: string }
  | { kind: "fork"; process: number; parent: number }
  | { kind: "exit"; process: number }
  /** Some records of the four kinds above were lost. */
  | { kind: "gap" };

export type SideBandRecord = Readonly<
  Content & {
    /** In nanoseconds since boot. */
    time: bigint;
    /** The task that was running. Both are 0 if it is outside this pid namespace. */
    pid: number;
    tid: number;
  }
>;

interface Channel {
  readonly event: Fd;
  readonly ring: PerfRing;
  readonly carriesLoads: boolean;
  /** Whether the event can be asked how much it has lost, which came with Linux 6.0. */
  readonly countsLosses: boolean;
  lost: number;
}

/** The kernel's perf records of programs and processes, from all CPUs, in the order of time. */
export class SideBand implements Disposable {
  private readonly resources: Resources;
  private readonly channels: Channel[];
  private held: SideBandRecord[] = [];

  constructor() {
    using resources = new Resources();
    const open = (attributes: PerfEventAttributes, pages: number): Channel[] =>
      onlineCpus().map((cpu) => {
        const counting = unlessErrno([EINVAL], () =>
          openPerfEvent({ ...attributes, read_format: perf.PERF_FORMAT_LOST }, { cpu }),
        );
        const event = resources.add(counting ?? openPerfEvent(attributes, { cpu }));
        const ring = resources.add(new PerfRing(event, pages));
        return {
          event,
          ring,
          carriesLoads: attributes === LOADS,
          countsLosses: !!counting,
          lost: 0,
        };
      });
    this.channels = [...open(CONTEXT, CONTEXT_PAGES), ...open(LOADS, LOAD_PAGES)];
    this.resources = resources.move();
  }

  /** One of these is readable when it is time to call `read`. */
  get fds(): number[] {
    return this.channels.map(({ event }) => event.number);
  }

  /** Whether `read` has kept records back for its next call. */
  get hasMore(): boolean {
    return this.held.length > 0;
  }

  /** The loads and unloads that found no room, up to the last `read`. */
  get lost(): number {
    return this.channels.reduce((sum, { lost }) => sum + lost, 0);
  }

  read(): SideBandRecord[] {
    // A later record may follow from one that went into a ring just after that was read.
    const horizon = clockNanoseconds(CLOCK_BOOTTIME);
    const records = [...this.held, ...this.channels.flatMap(drain)];
    records.sort((a, b) => Number(a.time - b.time));
    this.held = records.filter(({ time }) => time > horizon);
    return records.slice(0, records.length - this.held.length);
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

function drain(channel: Channel): SideBandRecord[] {
  const records = channel.ring.read();
  if (channel.carriesLoads && records.length > 0) channel.lost = lostSoFar(channel, records);
  return records.flatMap((record) => {
    const content = contentOf(record);
    if (!content || (content.kind === "gap" && channel.carriesLoads)) return [];
    const trailer = record.body.subarray(-TRAILER_BYTES);
    return Object.assign(content, {
      pid: Math.max(trailer.readInt32LE(0), 0),
      tid: Math.max(trailer.readInt32LE(4), 0),
      time: trailer.readBigUInt64LE(8),
    });
  });
}

/** A record of a loss is written only with the next event, which may never come, so asking is better. */
function lostSoFar({ event, countsLosses, lost }: Channel, records: readonly PerfRecord[]): number {
  const countIn = (bytes: Buffer): number => Number(bytes.readBigUInt64LE(8));
  if (!countsLosses) {
    const losses = records.filter(({ type }) => type === perf.PERF_RECORD_LOST);
    return losses.reduce((sum, { body }) => sum + countIn(body), lost);
  }
  const reading = Buffer.alloc(16);
  readSome(event.number, reading, "a perf event");
  return countIn(reading);
}

/** linux/perf_event.h gives these layouts only in comments, so they cannot be generated. */
function contentOf({ type, body }: PerfRecord): Content | undefined {
  const word = (index: number): number => body.readUInt32LE(4 * index);
  switch (type) {
    case perf.PERF_RECORD_BPF_EVENT: {
      // u16 type, u16 flags, u32 id, u8 tag[8]
      const program = { id: word(1), tag: body.toString("hex", 8, 16) };
      const event = body.readUInt16LE(0);
      if (event === perf.PERF_BPF_EVENT_PROG_LOAD) return { kind: "load", ...program };
      return event === perf.PERF_BPF_EVENT_PROG_UNLOAD ? { kind: "unload", ...program } : undefined;
    }
    case perf.PERF_RECORD_KSYMBOL: {
      // u64 address, u32 length, u16 type, u16 flags, char name[]
      if (body.readUInt16LE(14) & perf.PERF_RECORD_KSYMBOL_FLAGS_UNREGISTER) return undefined;
      const match = /^bpf_prog_[\da-f]{16}_?(.*)$/.exec(readCString(body, 16));
      return match ? { kind: "function", name: match[1] ?? "" } : undefined;
    }
    case perf.PERF_RECORD_COMM:
      // u32 pid, u32 tid, char comm[]. A process has the name of its first thread.
      if (word(0) !== word(1)) return undefined;
      return { kind: "rename", process: word(0), comm: readCString(body, 8) };
    case perf.PERF_RECORD_FORK:
      // Here and in an exit: u32 pid, u32 parent's pid, u32 tid, u32 parent's tid
      return word(0) === word(2) ? { kind: "fork", process: word(0), parent: word(1) } : undefined;
    case perf.PERF_RECORD_EXIT:
      return word(0) === word(2) ? { kind: "exit", process: word(0) } : undefined;
    case perf.PERF_RECORD_LOST:
      return { kind: "gap" };
    default:
      return undefined;
  }
}
