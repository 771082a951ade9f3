import type { ActivitySample, ProgramActivity } from "../../../monitor";
import type { JsonRecord } from "../../../text";
import { timeOfDay } from "../../output/clock";
import type { Column } from "../../output/view";
import { holderList } from "../shared/references";

type Order = (a: ProgramActivity, b: ProgramActivity) => number;

export const byText = (a: string, b: string): number => Number(a > b) - Number(a < b);

/** Figures fall, and ids and words rise. */
const ORDERS = {
  cpu: (a, b) => b.cpuPercent - a.cpuPercent,
  rate: (a, b) => b.runsPerSecond - a.runsPerSecond,
  time: (a, b) => (b.nsPerRun ?? 0) - (a.nsPerRun ?? 0),
  total: (a, b) => b.totalRuns - a.totalRuns,
  id: (a, b) => a.id - b.id,
  name: (a, b) => byText(a.name, b.name),
  type: (a, b) => byText(a.type, b.type),
} satisfies Record<string, Order>;

export type SortKey = keyof typeof ORDERS;

export const SORT_KEYS = Object.keys(ORDERS) as SortKey[];

/** Among equals, programs that have run lately stay above those that never have. */
export function sorted(programs: readonly ProgramActivity[], key: SortKey): ProgramActivity[] {
  return [...programs].sort((a, b) => ORDERS[key](a, b) || ORDERS.total(a, b));
}

/** Stands for the rate of a program that may be busy although the kernel has counted no run. */
export const IN_CALLER = "caller";

export function isUncounted({ countedInCaller, runs }: ProgramActivity): boolean {
  return countedInCaller && runs === 0;
}

export function rounded(value: number, decimals: number): number {
  return Number(value.toFixed(decimals));
}

export function sampleRecord(
  { time, seconds, programs }: ActivitySample,
  key: SortKey,
): JsonRecord {
  return {
    time: new Date(time).toISOString(),
    seconds: rounded(seconds, 6),
    programs: sorted(programs, key).map((it) => ({
      id: it.id,
      type: it.type,
      name: it.name || undefined,
      runs: it.runs,
      run_time_ns: it.runTimeNs,
      runs_per_second: rounded(it.runsPerSecond, 3),
      ns_per_run: it.nsPerRun === undefined ? null : rounded(it.nsPerRun, 1),
      cpu_percent: rounded(it.cpuPercent, 6),
      total_runs: it.totalRuns,
      counted_in_caller: it.countedInCaller || undefined,
      pids: it.holders,
    })),
  };
}

export function summaryLine({ time, programs }: ActivitySample): string {
  const sum = (part: (it: ProgramActivity) => number): number =>
    programs.reduce((total, it) => total + part(it), 0);
  return [
    timeOfDay(Math.floor(time / 1000)),
    `${programs.length} loaded, ${sum((it) => Math.sign(it.runs))} active`,
    `${Math.round(sum((it) => it.runsPerSecond))} runs/s`,
    `${sum((it) => it.cpuPercent).toFixed(2)}% of a CPU`,
  ].join("  ");
}

/** For a pipe: plain numbers, in the same unit on every line. */
export const ACTIVITY_COLUMNS: readonly Column<ProgramActivity>[] = [
  { title: "ID", cell: (it) => it.id },
  { title: "TYPE", cell: (it) => it.type },
  { title: "NAME", cell: (it) => it.name },
  {
    title: "RUNS/S",
    cell: (it) =>
      isUncounted(it) ? IN_CALLER : rounded(it.runsPerSecond, it.runsPerSecond < 10 ? 2 : 0),
  },
  { title: "NS/RUN", cell: (it) => it.nsPerRun && Math.round(it.nsPerRun) },
  { title: "  CPU%", cell: (it) => it.cpuPercent.toFixed(2).padStart(6) },
  { title: "TOTAL", cell: (it) => it.totalRuns },
  { title: "HELD BY", cell: (it) => holderList(it.holders) },
];
