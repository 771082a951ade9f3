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
import { parseU32 } from "../../../text";
import { EINVAL } from "../../../uapi";
import { command } from "../../command";
import { CommandError, errnoStatus, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { either, keywords, needing, sequence } from "../../grammar/combinators";
import { type Failure, reword, type Wording } from "../../reword";
import { follow, type Limits, limitKeywords, untilTotal } from "../shared/follow";
import { lineSettings, profileLines } from "./profile-lines";
import { readingView, runCountLines } from "./profile-view";
import { programSelector } from "./selector";

const NAMES = Object.keys(METRICS) as ProfileMetric[];
const WITHOUT_TIMES =
  "this kernel refuses bpf_perf_event_read_value, so a shared counter will not show as such";

const LIMITS = limitKeywords("runs");

/** bpftool's duration is a whole number, which may be 0, and must have a metric after it. */
const limits: Argument<Limits> = {
  ...keywords(LIMITS),
  parse(words) {
    const given: { count?: number; duration?: number } = {};
    for (;;) {
      if (words.acceptExactly("count")) given.count = LIMITS.count.value.parse(words);
      else if (words.remaining <= 2 || !words.accept("duration")) return given;
      else if (parseU32(words.peek() ?? "") !== undefined)
        given.duration = words.takeU32("duration");
      else if (!/^[\d.]+[smhd]*$/.test(words.peek() ?? "")) throw new UsageError();
      else {
        words.listener.leaveBpftool();
        given.duration = LIMITS.duration.value.parse(words);
      }
    }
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
of the cost of reading them. The program must have been loaded with BTF.

With lines, a clock samples every CPU, and the time is shown by source line. That covers the programs
that PROG tail-calls, and charges the time in a helper to the line that called it.`,
  example: "prog profile name filter duration 5 cycles instructions",
  args: {
    selector: needing(3, programSelector, errnoStatus(EINVAL)),
    words: either("lines", lineSettings, sequence({ limits, metrics })),
  },
  async run({ selector, words }, context) {
    const { out, signals } = context;
    using program = selector.openOne();
    signals.postpone();
    if (words.isOwn) return await profileLines(program, words, context);
    const { limits, metrics } = words;
    using profiler = startProfiler(program, metrics);
    if (!profiler.withTimes) out.warn(WITHOUT_TIMES);
    const arrays = programArraysHolding(program);
    if (arrays.length > 0) out.warn(tailCallWarning(arrays));
    const finish = (): void => {
      const readings = profiler.read();
      const view = readingView(readings);
      if (out.format === "plain") out.text(runCountLines(readings[0]?.run_cnt ?? 0n));
      if (out.format === "table") out.table(view.columns, readings);
      else for (const reading of readings) out.record(view, reading);
    };
    const runs = (): number => Number(profiler.read()[0]?.run_cnt ?? 0);
    await follow(limits, { out, signals }, { ...untilTotal(runs), finish });
  },
});
