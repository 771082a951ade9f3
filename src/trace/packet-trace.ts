import { TsbpfError } from "../base/errors";
import { namespaceLabel } from "../host/namespace/network";
import { podName } from "../host/process/workload";
import { deviceKey } from "../machine/model";
import { mapEntries } from "../map/bulk/read";
import { type RecordBatch, RingBufferReader } from "../map/events/ring-buffer";
import { BpfMap } from "../map/map";
import { packetCondition } from "../packet/condition";
import {
  decodeRun,
  decodeVerdict,
  type ObservedRun,
  type PacketSummary,
} from "../packet/observer/event";
import { COUNT_KEY_BYTES, COUNT_VALUE_BYTES, LOST_AT, UNREAD_AT } from "../packet/observer/program";
import type { Outcome } from "../packet/verdicts";
import type { StreamOptions } from "../sys/event-wait";
import { clockNanoseconds } from "../sys/process";
import { Resources } from "../sys/resources";
import { CLOCK_REALTIME } from "../uapi/system";
import { PacketObservers, type TraceChange, type TracedProgram } from "./packet-observers";
import { type PacketScope, resolveScope } from "./packet-places";

const RING_BYTES = 8 * 1024 * 1024;
const MOST_COUNTS = 16_384;
/** The machine is looked at this often, unless that would take more than a tenth of the time. */
const [SHORTEST_PAUSE_MS, PAUSE_PER_LOOK] = [250, 9];
/** One slow look must not hide new programs for long. */
const LONGEST_PAUSE_MS = 5000;

export interface PacketTraceOptions extends PacketScope {
  /** An expression, such as `addr == 10.0.0.5 and verdict == drop`. The kernel tests it. */
  readonly where?: string | undefined;
  /** `events` by default; `packets` for events with their bytes; or `counts` for no events at all. */
  readonly output?: "events" | "packets" | "counts" | undefined;
  /** Hears of the programs that are attached later, and of what cannot be traced then. */
  onChange?(change: TraceChange): void;
}

/** One run of a program. The packet is as the program left it. */
export interface PacketEvent extends PacketSummary {
  /** In nanoseconds since the epoch. */
  readonly time: bigint;
  /** `own`, a name of `ip netns`, `pid N`, or an inode number. */
  readonly netns: string;
  /** That of the hook, or for a hook that has none, that of the packet. */
  readonly device: string;
  /** The pod that has the device's other end. */
  readonly pod?: string | undefined;
  /** `unknown` for a run elsewhere, as in a test run or on a hook that has not been noticed yet. */
  readonly hook: string;
  readonly program: TracedProgram;
  /** Such as `XDP_DROP`, or the number if that has no name. */
  readonly verdict: string;
  /** What that means on this hook. */
  readonly outcome: Outcome;
  /** Empty unless the output is `packets`. They start with an Ethernet header, or else with that of IP. */
  readonly bytes: Buffer;
  readonly hasEthernet: boolean;
}

export interface VerdictCount {
  readonly program: TracedProgram;
  /** The types of the hooks that the program is on. */
  readonly hooks: readonly string[];
  readonly verdict: string;
  readonly outcome: Outcome;
  readonly packets: bigint;
  readonly bytes: bigint;
}

/**
 * Observes the XDP, tc, tcx, netkit and cgroup_skb programs, through an fexit program on each. While
 * the event loop runs, it picks up those that come later. It changes no packet, verdict or attachment.
 * @throws FormatError if `where` is wrong.
 * @throws TsbpfError if the namespace or the device does not exist, or no program can be traced.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8, with BTF; on arm64, 6.0
 */
export class PacketTrace implements Disposable {
  /** The programs, namespaces and cgroups that are not traced, each with the reason. */
  readonly untraced: string[];
  private readonly resources: Resources;
  private readonly observers: PacketObservers;
  private timer: NodeJS.Timeout | undefined;
  private readonly output: BpfMap;
  private readonly losses: BpfMap;
  private readonly reader: RingBufferReader | undefined;
  private readonly clockOffset = clockNanoseconds(CLOCK_REALTIME) - process.hrtime.bigint();

  constructor(options: PacketTraceOptions = {}) {
    const { where, output = "events" } = options;
    const condition = where === undefined ? undefined : packetCondition(where);
    using resources = new Resources();
    const scope = resolveScope(options);
    this.output = resources.add(outputMap(output));
    this.losses = resources.add(
      BpfMap.create({
        name: "tsbpf_lost",
        type: "array",
        keySize: 4,
        valueSize: 16,
        maxEntries: 1,
      }),
    );
    this.reader = resources.add(
      output === "counts" ? undefined : new RingBufferReader(this.output),
    );
    const maps = { outputMap: this.output.fd.number, lossMap: this.losses.fd.number };
    this.observers = resources.add(new PacketObservers(scope, { condition, output, ...maps }));
    const { added, untraced } = this.observers.update();
    const refusals = untraced.filter((it) => !this.observers.graph?.machine.unseen.includes(it));
    if (added.length === 0) throw new TsbpfError(refusals.join("\n") || whyNothing(options));
    this.untraced = [...untraced];
    this.resources = resources.move();
    this.lookAfter(SHORTEST_PAUSE_MS, options);
  }

  /** All that have been traced so far. */
  get programs(): TracedProgram[] {
    return [...this.observers.programs.values()];
  }

  /** The runs that matched and were not reported, and those that could not be looked at. */
  get lost(): bigint {
    return this.observers.missed + (this.losses.lookup(0) as Buffer).readBigUInt64LE(LOST_AT);
  }

  /** The runs whose packets had headers out of reach, which `where` and the events then lack. */
  get unread(): bigint {
    return (this.losses.lookup(0) as Buffer).readBigUInt64LE(UNREAD_AT);
  }

  /** The events, many at a time. The signal detaches the observers, and the loop ends with what they had sent. */
  async *batches(options: StreamOptions = {}): AsyncGenerator<PacketEvent[]> {
    const { reader } = this;
    if (!reader) throw new TsbpfError("a trace of counts has no events");
    const eventsOf = (batch: RecordBatch): PacketEvent[] =>
      Array.from(batch, (record) => this.event(decodeRun(record)));
    for await (const batch of reader.batches(options)) yield eventsOf(batch);
    if (!options.signal?.aborted) return;
    this.detach();
    for (let batch = reader.read(); batch; batch = reader.read()) yield eventsOf(batch);
  }

  /** The totals so far of a trace of `counts`, by program and verdict. */
  counts(): VerdictCount[] {
    if (this.reader) throw new TsbpfError("only a trace of counts has them");
    const counts = Array.from(mapEntries(this.output), ([key, value]): VerdictCount => {
      const { programId: id, verdict, outcome } = decodeVerdict(key);
      const hooks = this.observers.places.flatMap(
        (it) => (it.key.programId === id && it.hookTypes) || [],
      );
      const sum = (offset: number): bigint => {
        let total = 0n;
        for (let at = offset; at < value.length; at += COUNT_VALUE_BYTES)
          total += value.readBigUInt64LE(at);
        return total;
      };
      return {
        program: this.program(id),
        hooks: [...new Set(hooks)],
        verdict,
        outcome,
        packets: sum(0),
        bytes: sum(8),
      };
    });
    return counts.sort((a, b) => a.program.id - b.program.id || Number(b.packets - a.packets));
  }

  /** Stops observing. The counts stay. */
  detach(): void {
    clearTimeout(this.timer);
    this.observers.detach();
  }

  [Symbol.dispose](): void {
    clearTimeout(this.timer);
    this.resources[Symbol.dispose]();
  }

  private lookAfter(pauseMs: number, options: PacketTraceOptions): void {
    this.timer = setTimeout(() => {
      const start = performance.now();
      const change = this.look();
      this.untraced.push(...change.untraced);
      this.lookAfter(
        Math.max(
          SHORTEST_PAUSE_MS,
          Math.min(LONGEST_PAUSE_MS, PAUSE_PER_LOOK * (performance.now() - start)),
        ),
        options,
      );
      if (change.added.length + change.untraced.length > 0) options.onChange?.(change);
    }, pauseMs).unref();
  }

  private look(): TraceChange {
    try {
      return this.observers.update();
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      const failure = `programs that were attached meanwhile: ${error.message}`;
      return { added: [], untraced: this.untraced.includes(failure) ? [] : [failure] };
    }
  }

  private event(run: ObservedRun): PacketEvent {
    const { graph, places } = this.observers;
    const { hook, hookTypes } = places[run.place] ?? {};
    const known = hook && "device" in hook ? hook.device : graph?.devices.get(deviceKey(run));
    const { netns, ifindex } = known ?? run;
    const namespace = graph?.namespaces.get(netns);
    const pod = podName(graph?.podBehind({ netns, ifindex }));
    return {
      time: run.time + this.clockOffset,
      netns: namespace?.own ? "own" : namespace ? namespaceLabel(namespace) : `${netns}`,
      device: known?.name ?? `if${ifindex}`,
      ...(pod !== undefined && { pod }),
      hook: hookTypes?.join(" or ") || "unknown",
      program: this.program(run.programId),
      verdict: run.verdict,
      outcome: run.outcome,
      ...run.summary,
      bytes: run.bytes,
      hasEthernet: run.hasEthernet,
    };
  }

  private program(id: number): TracedProgram {
    return this.observers.programs.get(id) as TracedProgram;
  }
}

function outputMap(output: PacketTraceOptions["output"]): BpfMap {
  if (output !== "counts")
    return BpfMap.create({ name: "tsbpf_packets", type: "ringbuf", maxEntries: RING_BYTES });
  return BpfMap.create({
    name: "tsbpf_verdicts",
    type: "percpu_hash",
    keySize: COUNT_KEY_BYTES,
    valueSize: COUNT_VALUE_BYTES,
    maxEntries: MOST_COUNTS,
  });
}

function whyNothing({ programId, netns, device }: PacketScope): string {
  const place = netns === undefined && device === undefined ? "" : " there";
  if (programId === undefined)
    return `no XDP, tc, tcx, netkit or cgroup_skb program is attached${place}`;
  return `the program is on no XDP, tc, tcx, netkit or cgroup_skb hook${place}; one that a tail call reaches is traced through the program that is attached`;
}
