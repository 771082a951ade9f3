import { u32Bytes } from "../base/bytes";
import { SystemError, TsbpfError } from "../base/errors";
import { entryNamed } from "../base/records";
import { availableHelpers } from "../features/programs";
import { onlineCpus, possibleCpuCount } from "../host/kernel/cpus";
import {
  entryProgram,
  exitProgram,
  profileStateBytes,
  READING_WORDS,
  RUNS_OFFSET,
  TOTALS_OFFSET,
} from "../insn/profile-programs";
import { bpfOpen } from "../sys/bpf";
import { createMap, loadProgram } from "../sys/create";
import type { Fd } from "../sys/fd";
import { lookupElement, updateElement } from "../sys/map-elements";
import { openPerfEvent } from "../sys/perf-event";
import { raiseMemlockLimit } from "../sys/process";
import { Resources } from "../sys/resources";
import {
  BPF_MAP_TYPE_PERCPU_ARRAY,
  BPF_MAP_TYPE_PERF_EVENT_ARRAY,
  BPF_PROG_TYPE_RAW_TRACEPOINT,
  BPF_PROG_TYPE_TRACING,
  BPF_RAW_TRACEPOINT_OPEN,
  BPF_TRACE_FENTRY,
  BPF_TRACE_FEXIT,
  bpf_func_id_names,
} from "../uapi/bpf";
import { raw_tracepoint_attr } from "../uapi/bpf-attr";
import { EINVAL, ENODEV, ENOENT, EOPNOTSUPP } from "../uapi/errno";
import { mainFunctionType } from "./info";
import { METRICS, type ProfileMetric } from "./profile-metrics";
import type { Program } from "./program";
import { trampolineHazard } from "./trampoline";

/** As in bpftool: few processors count more at once. */
export const MAX_METRICS = 4;

export type ProfileReading = {
  readonly metric: ProfileMetric;
  readonly run_cnt: bigint;
  readonly value: bigint;
  /** Nanoseconds. `running` is less than `enabled` when the counter was shared with other events. */
  readonly enabled: bigint;
  readonly running: bigint;
  /** An estimate of `value` had the counter not been shared. */
  readonly value_scaled: bigint;
};

/** A metric's perf event could not be opened. */
export class CounterError extends TsbpfError {
  override name = "CounterError";

  constructor(
    readonly metric: ProfileMetric,
    cpu: number,
    override readonly cause: SystemError,
  ) {
    super(`failed to create event ${metric} on cpu ${cpu}`);
  }

  /** That the machine has no such counter, or else what the kernel answered. */
  get explanation(): string {
    const isMissing = [ENOENT, ENODEV, EOPNOTSUPP, EINVAL].includes(this.cause.errno);
    return isMissing
      ? `this machine has no counter for ${this.metric}; cpu_clock and task_clock need none`
      : this.cause.message;
  }
}

/**
 * Counts what a program's runs cost, from construction to disposal, with fentry and fexit.
 * @throws CounterError if a metric cannot be counted.
 * @throws SystemError if the kernel refuses the programs that measure.
 * @throws TsbpfError if the program has no BTF, or tracing it could crash this kernel.
 * @kernel Linux 5.5
 */
export class Profiler implements Disposable {
  private readonly resources: Resources;
  private readonly state: Fd;

  constructor(
    target: Program,
    private readonly metrics: readonly ProfileMetric[],
    /** Whether the kernel gives times. Otherwise `enabled` and `running` stay 0. */
    readonly withTimes = canReadTimes(),
  ) {
    if (metrics.length > MAX_METRICS) {
      throw new TsbpfError(
        `too many (${metrics.length}) metrics, please specify no more than ${MAX_METRICS} metrics at a time`,
      );
    }
    const mainFunction = mainFunctionType(target.fd, target.info());
    if (mainFunction === undefined) {
      throw new TsbpfError("the program was loaded without BTF, so nothing can be attached to it");
    }
    const hazard = trampolineHazard(target);
    if (hazard) throw new TsbpfError(`the program cannot be traced: ${hazard}`);
    raiseMemlockLimit();
    using resources = new Resources();
    const counters = metrics.map((metric) => openCounters(metric, resources).number);
    this.state = resources.add(
      createMap({
        map_type: BPF_MAP_TYPE_PERCPU_ARRAY,
        map_name: "profile_state",
        key_size: 4,
        value_size: profileStateBytes(metrics.length),
        max_entries: 1,
      }),
    );
    const attach = (prog_name: string, expected_attach_type: number, insns: Buffer): void => {
      using program = loadProgram({
        prog_type: BPF_PROG_TYPE_TRACING,
        prog_name,
        expected_attach_type,
        attach_prog_fd: target.fd.number,
        attach_btf_id: mainFunction,
        insns,
      });
      resources.add(
        bpfOpen(BPF_RAW_TRACEPOINT_OPEN, raw_tracepoint_attr, { prog_fd: program.number }),
      );
    };
    const setup = { state: this.state.number, counters, withTimes };
    // In this order, every start that is recorded is followed by its own end.
    attach("profile_exit", BPF_TRACE_FEXIT, exitProgram(setup));
    attach("profile_entry", BPF_TRACE_FENTRY, entryProgram(setup));
    this.resources = resources.move();
  }

  /** The totals so far, over all CPUs. */
  read(): ProfileReading[] {
    const size = profileStateBytes(this.metrics.length);
    const states = Buffer.alloc(size * possibleCpuCount());
    lookupElement(this.state, u32Bytes(0), states);
    const cpus = Array.from({ length: states.length / size }, (_, cpu) => cpu * size);
    const sum = (count: (start: number) => bigint): bigint =>
      cpus.reduce((total, start) => total + count(start), 0n);
    return this.metrics.map((metric, i) => {
      const word =
        (n: number) =>
        (start: number): bigint =>
          states.readBigUInt64LE(start + TOTALS_OFFSET + 8 * (i * READING_WORDS + n));
      const [value, enabled, running] = [word(0), word(1), word(2)];
      return {
        metric,
        run_cnt: sum((start) => states.readBigUInt64LE(start + RUNS_OFFSET)),
        value: sum(value),
        enabled: sum(enabled),
        running: sum(running),
        value_scaled: sum((cpu) =>
          running(cpu) ? (value(cpu) * enabled(cpu)) / running(cpu) : value(cpu),
        ),
      };
    });
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

/** Linux 6.12.122 refuses the helper that gives them to every tracing program. */
function canReadTimes(): boolean {
  const helper = bpf_func_id_names.indexOf("perf_event_read_value");
  return availableHelpers(BPF_PROG_TYPE_RAW_TRACEPOINT, [helper]).length > 0;
}

/** A map that holds the metric's event on each CPU. */
function openCounters(metric: ProfileMetric, owner: Resources): Fd {
  const cpus = onlineCpus();
  const map = owner.add(
    createMap({
      map_type: BPF_MAP_TYPE_PERF_EVENT_ARRAY,
      map_name: metric,
      key_size: 4,
      value_size: 4,
      max_entries: Math.max(...cpus) + 1,
    }),
  );
  for (const cpu of cpus) {
    try {
      // The map keeps the event, so a machine with many CPUs needs no more fds than one with few.
      using event = openPerfEvent(entryNamed(METRICS, metric, "a metric"), { cpu });
      updateElement(map, u32Bytes(cpu), u32Bytes(event.number));
    } catch (error) {
      throw error instanceof SystemError ? new CounterError(metric, cpu, error) : error;
    }
  }
  return map;
}
