import { TsbpfError, unlessErrno } from "../base/errors";
import { kernelBtf } from "../host/btf/kernel";
import { Host } from "../host/host";
import { mapEntries } from "../map/bulk/read";
import { type RecordBatch, RingBufferReader } from "../map/events/ring-buffer";
import { BpfMap } from "../map/map";
import { packetCondition } from "../packet/condition";
import { decodeRun, type ObservedRun, type PacketSummary } from "../packet/observer/event";
import { COUNT_KEY_BYTES, COUNT_VALUE_BYTES, type ObserverSetup } from "../packet/observer/program";
import { verdictText } from "../packet/verdicts";
import { fullProgramName } from "../program/info";
import { Program } from "../program/program";
import { mayMakeTailCalls } from "../program/trampoline";
import type { StreamOptions } from "../sys/event-wait";
import { clockNanoseconds } from "../sys/process";
import { Resources } from "../sys/resources";
import { ENOENT } from "../uapi/errno";
import { CLOCK_REALTIME } from "../uapi/system";
import { Observer } from "./observer";
import { type PacketHook, PacketHooks, type PacketScope } from "./packet-hooks";

const RING_BYTES = 8 * 1024 * 1024;
const MOST_COUNTS = 16_384;

export interface PacketTraceOptions extends PacketScope {
  /** An expression, such as `addr == 10.0.0.5 and verdict == drop`. The kernel tests it. */
  readonly where?: string | undefined;
  /** `events` by default; `packets` for events with their bytes; or `counts` for no events at all. */
  readonly output?: "events" | "packets" | "counts" | undefined;
}

export type TracedProgram = {
  readonly id: number;
  readonly name: string;
  /** If so, a verdict may come from a program that it has called. */
  readonly makesTailCalls: boolean;
};

/** One run of a program. The packet is as the program left it. */
export interface PacketEvent extends PacketSummary {
  /** In nanoseconds since the epoch. */
  readonly time: bigint;
  /** `own`, a name of `ip netns`, `pid N`, or an inode number. */
  readonly netns: string;
  readonly device: string;
  /** `unknown` for a run elsewhere, as in a test run or on a hook that is newer than the trace. */
  readonly hook: string;
  readonly program: TracedProgram;
  /** Such as `XDP_DROP`, or the number if that has no name. */
  readonly verdict: string;
  /** Empty unless the output is `packets`. They start with an Ethernet header, or else with that of IP. */
  readonly bytes: Buffer;
  readonly hasEthernet: boolean;
}

export interface VerdictCount {
  readonly program: TracedProgram;
  /** The types of the hooks that the program is on. */
  readonly hooks: readonly string[];
  readonly verdict: string;
  readonly packets: bigint;
  readonly bytes: bigint;
}

/**
 * Observes the XDP, tc, tcx, netkit and cgroup_skb programs that are attached when it is made, through
 * an fexit program on each. It changes no packet, verdict or attachment.
 * @throws FormatError if `where` is wrong.
 * @throws TsbpfError if the namespace or the device does not exist, or no program can be traced.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8, with BTF; on arm64, 6.0
 */
export class PacketTrace implements Disposable {
  readonly programs: TracedProgram[] = [];
  /** The programs, namespaces and cgroups that are not traced, each with the reason. */
  readonly untraced: string[];
  private readonly hooks: PacketHooks;
  private readonly resources: Resources;
  private readonly observers: Observer[] = [];
  private readonly output: BpfMap;
  private readonly losses: BpfMap;
  private readonly reader: RingBufferReader | undefined;
  private readonly clockOffset = clockNanoseconds(CLOCK_REALTIME) - process.hrtime.bigint();

  constructor(options: PacketTraceOptions = {}) {
    const { where, output = "events" } = options;
    const condition = where === undefined ? undefined : packetCondition(where);
    using host = new Host();
    using resources = new Resources();
    this.hooks = new PacketHooks(options, host);
    this.output = resources.add(outputMap(output));
    this.losses = resources.add(
      BpfMap.create({ name: "tsbpf_lost", type: "array", keySize: 4, valueSize: 8, maxEntries: 1 }),
    );
    this.reader = resources.add(
      output === "counts" ? undefined : new RingBufferReader(this.output),
    );
    const shared = {
      condition,
      output,
      places: this.hooks.places,
      outputMap: this.output.fd.number,
      lossMap: this.losses.fd.number,
    };
    const refusals: string[] = [];
    for (const id of new Set([...this.hooks.byProgram.keys(), ...this.hooks.refused.keys()])) {
      using program = unlessErrno([ENOENT], () => Program.byId(id));
      if (!program) continue;
      const name = fullProgramName(program.fd, program.info());
      const obstacle = this.hooks.refused.get(id) ?? this.observe(program, shared, host, resources);
      if (obstacle) refusals.push(`${name} (id ${id}) cannot be traced: ${obstacle}`);
      else this.programs.push({ id, name, makesTailCalls: mayMakeTailCalls(program) });
    }
    if (this.programs.length === 0)
      throw new TsbpfError(refusals.join("\n") || whyNothing(options));
    this.untraced = [...refusals, ...this.hooks.unseen];
    this.resources = resources.move();
  }

  /** The runs that matched and were not reported, and those that could not be looked at. */
  get lost(): bigint {
    return this.observers.reduce(
      (sum, { missed }) => sum + missed,
      (this.losses.lookup(0) as Buffer).readBigUInt64LE(),
    );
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
      const id = key.readUInt32LE();
      const hooks = this.hooks.byProgram.get(id) ?? [];
      const sum = (offset: number): bigint => {
        let total = 0n;
        for (let at = offset; at < value.length; at += COUNT_VALUE_BYTES)
          total += value.readBigUInt64LE(at);
        return total;
      };
      const verdict = this.verdict(id, undefined, key.readInt32LE(4));
      return {
        program: this.program(id),
        hooks: [...new Set(hooks.map(({ type }) => type))],
        verdict,
        packets: sum(0),
        bytes: sum(8),
      };
    });
    return counts.sort((a, b) => a.program.id - b.program.id || Number(b.packets - a.packets));
  }

  /** Stops observing. The counts stay. */
  detach(): void {
    for (const observer of this.observers) observer.detach();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  /** Gives the reason if it cannot. */
  private observe(
    program: Program,
    shared: Omit<ObserverSetup, "programId" | "kind" | "families" | "argumentCount">,
    host: Host,
    owner: Resources,
  ): string | undefined {
    const programId = program.info().id;
    const families = (this.hooks.byProgram.get(programId) ?? []).map(({ family }) => family);
    const kind = families[0] === "xdp" || families[0] === "cgroup" ? families[0] : "tc";
    try {
      this.observers.push(
        owner.add(
          new Observer(program, { ...shared, programId, kind, families }, host.get(kernelBtf)),
        ),
      );
      return undefined;
    } catch (error) {
      if (error instanceof TsbpfError) return error.message;
      throw error;
    }
  }

  private event(run: ObservedRun): PacketEvent {
    const { hooks } = this;
    const hook = hooks.hookOf(run);
    return {
      time: run.time + this.clockOffset,
      netns: hooks.namespaceName(run.netns),
      device: hooks.deviceName(run.netns, run.ifindex),
      hook: hook?.type ?? "unknown",
      program: this.program(run.programId),
      verdict: this.verdict(run.programId, hook, run.result),
      ...run.summary,
      bytes: run.bytes,
      hasEthernet: run.hasEthernet,
    };
  }

  private program(id: number): TracedProgram {
    return this.programs.find((it) => it.id === id) as TracedProgram;
  }

  private verdict(programId: number, hook: PacketHook | undefined, result: number): string {
    const { family = "tc" } = hook ?? this.hooks.byProgram.get(programId)?.[0] ?? {};
    return verdictText(family, result) ?? `${result}`;
  }
}

function outputMap(output: PacketTraceOptions["output"]): BpfMap {
  if (output !== "counts")
    return BpfMap.create({
      name: "tsbpf_packets",
      type: "ringbuf",
      keySize: 0,
      valueSize: 0,
      maxEntries: RING_BYTES,
    });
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
