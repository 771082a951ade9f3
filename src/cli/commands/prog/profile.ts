import { SystemError, systemCause } from "../../../base";
import type { MapInfo } from "../../../map";
import {
  CounterError,
  isSoftwareMetric,
  METRICS,
  type ProfileMetric,
  Profiler,
  type Program,
  programArraysHolding,
} from "../../../program";
import { sleep } from "../../../sys";
import { parseU32 } from "../../../text";
import { EINVAL } from "../../../uapi";
import { command } from "../../command";
import { CommandError, errnoStatus, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing } from "../../grammar/combinators";
import { type Failure, reword, type Wording } from "../../reword";
import { readingView, runCountLines } from "./profile-view";
import { programSelector } from "./selector";

const NAMES = Object.keys(METRICS) as ProfileMetric[];
const WITHOUT_TIMES =
  "this kernel refuses bpf_perf_event_read_value, so a shared counter will not show as such";

const duration: Argument<number> = {
  syntax: "[duration SECONDS]",
  terms: [{ name: "duration SECONDS", description: "Stop after this time, not only at Ctrl-C." }],
  parse(words) {
    if (words.remaining <= 2 || !words.accept("duration")) return Number.POSITIVE_INFINITY;
    const seconds = parseU32(words.take());
    if (seconds === undefined) throw new UsageError();
    return seconds;
  },
};

const metrics: Argument<ProfileMetric[]> = {
  syntax: "METRIC...",
  terms: [
    {
      name: "METRIC",
      syntax: `{${NAMES.join(" | ")}}`,
      description: "Up to four. The two clocks count nanoseconds, and need no hardware counter.",
    },
  ],
  parse(words) {
    const chosen = new Set<ProfileMetric>();
    while (words.remaining > 0) {
      const metric = NAMES.find((it) =>
        isSoftwareMetric(it) ? words.acceptExactly(it) : words.accept(it),
      );
      if (!metric) throw new CommandError(`unknown metric ${words.take()}`);
      chosen.add(metric);
    }
    return NAMES.filter((it) => chosen.has(it));
  },
};

function tailCallWarning(arrays: readonly MapInfo[]): string {
  const names = arrays.map(({ name, id }) => `'${name}' (id ${id})`).join(", ");
  return `runs that come by tail call through ${names} are not counted, since they skip the program's entry; profile the program that makes the call`;
}

function startProfiler(program: Program, chosen: readonly ProfileMetric[]): Profiler {
  const step = ({ error }: Failure): string =>
    systemCause(error)?.operation === "BPF_RAW_TRACEPOINT_OPEN" ? "attach" : "load";
  const refusedProgram: Wording = {
    only: SystemError,
    message: (it) => `failed to ${step(it)} profile_obj`,
    notes: (it) => [
      `can't ${step(it)} the fentry and fexit programs that measure: ${it.error.message}`,
    ],
  };
  const refusedCounter: Wording = {
    only: CounterError,
    notes: ({ error }) => [(error as CounterError).explanation],
  };
  return reword(refusedProgram, () => reword(refusedCounter, () => new Profiler(program, chosen)));
}

export default command({
  summary: "Count the cycles, cache misses or time that a program's runs take",
  description: `Counters are read just before and just after each run, so the figures include some
of the cost of reading them. The program must have been loaded with BTF.`,
  example: "prog profile name filter duration 5 cycles instructions",
  args: { selector: needing(3, programSelector, errnoStatus(EINVAL)), duration, metrics },
  async run({ selector, duration, metrics }, { out, signals }) {
    using program = selector.openOne();
    const interrupted = signals.hold();
    using profiler = startProfiler(program, metrics);
    if (!profiler.withTimes) out.warn(WITHOUT_TIMES);
    const arrays = programArraysHolding(program);
    if (arrays.length > 0) out.warn(tailCallWarning(arrays));
    await sleep(duration * 1000, interrupted);
    const readings = profiler.read();
    if (out.format === "plain") out.text(runCountLines(readings[0]?.run_cnt ?? 0n));
    out.list(readingView(readings), readings);
  },
});
