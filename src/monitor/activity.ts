import { ifPossible } from "../base/errors";
import { Host } from "../host/host";
import { findHolders, type Holder } from "../host/process/holders";
import { identify, type ProgramIdentity } from "../machine/identity";
import type { MapSlot } from "../machine/model";
import { mapContents } from "../machine/read/slots";
import { BpfMap } from "../map/map";
import { Program } from "../program/program";
import { bpfOpen } from "../sys/bpf";
import type { Fd } from "../sys/fd";
import { BPF_ENABLE_STATS, BPF_STATS_RUN_TIME } from "../uapi/bpf";
import { enable_stats_attr } from "../uapi/bpf-attr";

/** Finding holders means a look at every fd of the machine, so it is not done for each sample. */
const HOLDERS_LAST_MS = 5000;

/** What one program did between two samples. */
export interface ProgramActivity extends ProgramIdentity {
  readonly runs: number;
  readonly runTimeNs: number;
  readonly runsPerSecond: number;
  /** Undefined if it did not run. */
  readonly nsPerRun: number | undefined;
  /** 100 is all of one CPU. */
  readonly cpuPercent: number;
  /** Since the sampler started. */
  readonly totalRuns: number;
  /**
   * It is in a program array or is an extension. The kernel counts what it does there as part of its
   * caller's runs, so the figures here have only the runs that a hook starts directly.
   */
  readonly countedInCaller: boolean;
  readonly holders: readonly Holder[];
}

export interface ActivitySample {
  /** When the period ended, in milliseconds since the epoch. */
  readonly time: number;
  readonly seconds: number;
  /** By id. */
  readonly programs: readonly ProgramActivity[];
}

interface Reading {
  readonly identity: ProgramIdentity;
  readonly runs: bigint;
  readonly runTime: bigint;
}

/** Makes the kernel count and time every run of every program, until the fd is closed. */
export function enableStatistics(): Fd {
  return bpfOpen(BPF_ENABLE_STATS, enable_stats_attr, { type: BPF_STATS_RUN_TIME });
}

/**
 * Measures all programs from one call of `sample` to the next. Statistics are on while it lives.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export class ActivitySampler implements Disposable {
  private readonly statistics: Fd;
  private readonly first: ReadonlyMap<number, Reading>;
  private last: ReadonlyMap<number, Reading>;
  private lastTime = performance.now();
  private holders = new Map<number, Holder[]>();
  private called: ReadonlySet<number> = new Set();
  private holdersTime = -Infinity;

  constructor() {
    this.first = this.last = readCounters(new Map());
    this.statistics = enableStatistics();
  }

  sample(): ActivitySample {
    const [before, now, time] = [this.last, performance.now(), Date.now()];
    const seconds = (now - this.lastTime) / 1000;
    this.last = readCounters(before);
    this.lastTime = now;
    const anyNew = [...this.last.keys()].some((id) => !before.has(id));
    if (anyNew || now - this.holdersTime >= HOLDERS_LAST_MS) {
      this.holders = findHolders("prog");
      this.called = readTailCalled();
      this.holdersTime = now;
    }
    const programs = Array.from(this.last, ([id, reading]): ProgramActivity => {
      // A program that was loaded during the period started it at zero.
      const runs = Number(reading.runs - (before.get(id)?.runs ?? 0n));
      const runTimeNs = Number(reading.runTime - (before.get(id)?.runTime ?? 0n));
      return {
        id,
        type: reading.identity.type,
        name: reading.identity.name,
        runs,
        runTimeNs,
        runsPerSecond: runs / seconds,
        nsPerRun: runs > 0 ? runTimeNs / runs : undefined,
        cpuPercent: (100 * runTimeNs) / (seconds * 1e9),
        totalRuns: Number(reading.runs - (this.first.get(id)?.runs ?? 0n)),
        countedInCaller: isCountedInCaller(reading.identity, this.called),
        holders: this.holders.get(id) ?? [],
      };
    });
    return { time, seconds, programs };
  }

  [Symbol.dispose](): void {
    this.statistics[Symbol.dispose]();
  }
}

export function tailCalled(slots: readonly Pick<MapSlot, "id" | "relation">[]): Set<number> {
  return new Set(slots.flatMap(({ id, relation }) => (relation === "tail_call" ? id : [])));
}

export function isCountedInCaller(
  { id, type }: Pick<ProgramIdentity, "id" | "type">,
  called: ReadonlySet<number>,
): boolean {
  return type === "ext" || called.has(id);
}

function readTailCalled(): Set<number> {
  using host = new Host();
  const slots = Array.from(BpfMap.all(), (map) =>
    map.traits.values === "programs" ? (ifPossible(() => mapContents(map, host)) ?? []) : [],
  );
  return tailCalled(slots.flat());
}

/** No fd is kept between readings, since that would keep the program loaded. */
function readCounters(known: ReadonlyMap<number, Reading>): Map<number, Reading> {
  const readings = new Map<number, Reading>();
  for (const program of Program.all()) {
    const info = program.info();
    const identity = known.get(info.id)?.identity ?? identify(program, info);
    readings.set(info.id, { identity, runs: info.run_cnt, runTime: info.run_time_ns });
  }
  return readings;
}
