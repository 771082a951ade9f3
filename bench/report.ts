import { reference } from "../test/support/reference";
import { median } from "./measure";
import type { Round, Row } from "./row";
import type { Budget, Workload } from "./workload";

const STREAMING_LIMIT_MB = 120;
/** How much faster than the work the time may grow, for noise and for the processor's caches. */
const GROWTH_ALLOWANCE = 1.25;

const FIGURES: Record<Budget["kind"], { of(round: Round): number; text(figure: string): string }> =
  {
    speedup: { of: (it) => it.theirs / it.ours, text: (figure) => `${figure}× as fast` },
    "node starts": { of: (it) => it.ours / it.node, text: (figure) => `${figure} Node starts` },
    "extra node starts": {
      of: (it) => (it.ours - it.theirs) / it.node,
      text: (figure) => `bpftool + ${figure} Node starts`.replace("+ -", "− "),
    },
  };

const line = (cells: readonly string[]): string => `| ${cells.join(" | ")} |`;
const figure = (value: number): string => value.toFixed(Math.abs(value) < 10 ? 2 : 1);
const middle = ({ rounds }: Row, of: (round: Round) => number): number => median(rounds.map(of));

function duration(seconds: number): string {
  return seconds < 1 ? `${Math.round(seconds * 1000)} ms` : `${figure(seconds)} s`;
}

function head(titles: readonly string[]): string {
  return `${line(titles)}\n${line(titles.map(() => "---"))}`;
}

function memoryCell({ memory }: Row): string {
  const slow = memory.slowReader ? `; ${memory.slowReader.toFixed(0)} behind a slow reader` : "";
  return `${memory.ours.toFixed(0)} / ${memory.theirs?.toFixed(0) ?? "-"}${slow}`;
}

function streamsWithinLimit({ memory }: Row): boolean {
  return (memory.slowReader ?? 0) < STREAMING_LIMIT_MB;
}

export interface Verdict {
  readonly text: string;
  readonly met: boolean;
}

const MEMORY_TITLE = "Peak MB, tsbpf / peer";
export const BUDGET_HEAD = head([
  "Work",
  "tsbpf",
  "Peer",
  "Result",
  "Budget",
  "Met",
  "Over the floor",
  MEMORY_TITLE,
]);
export const GROWTH_HEAD = head(["Work", "tsbpf", "Growth", "Met", MEMORY_TITLE]);

export function budgetRow({ title, budget, comparesPids }: Workload, row: Row): Verdict {
  const { of, text } = FIGURES[budget.kind];
  const result = middle(row, of);
  const isWithin = budget.kind === "speedup" ? result >= budget.limit : result <= budget.limit;
  const met = isWithin && streamsWithinLimit(row);
  const isUnlike = comparesPids === true && !reference().seeksPids;
  const miss = isUnlike ? "no; this bpftool omits `pids`" : "**no**";
  const overFloor = figure(middle(row, (it) => it.ours / (it.floor ?? it.node)));
  const cells = [
    title(1),
    duration(middle(row, (it) => it.ours)),
    duration(middle(row, (it) => it.theirs)),
    text(figure(result)),
    `${Number(budget.limit.toFixed(2))}`,
    met ? "yes" : miss,
    `${overFloor}× ${row.floorTitle ?? "bare Node"}`,
    memoryCell(row),
  ];
  return { text: line(cells), met: met || isUnlike };
}

/** Tells the kernel's growth from tsbpf's own. */
function floorGrowth(base: Row, row: Row): string {
  if (!row.floorTitle) return "";
  const floor = (of: Row): number => middle(of, (it) => it.floor ?? Number.NaN);
  return `; ${row.floorTitle} ${figure(floor(row) / floor(base))}×`;
}

/** A row against `base`, which is the same work at a `scale`th of the size. */
export function growthRow({ title }: Workload, scale: number, base: Row, row: Row): Verdict {
  const ours = middle(row, (it) => it.ours);
  const growth = ours / middle(base, (it) => it.ours);
  const met = growth <= scale * GROWTH_ALLOWANCE && streamsWithinLimit(row);
  const growths = `${figure(growth)}×${floorGrowth(base, row)}`;
  const cells = [title(scale), duration(ours), growths, met ? "yes" : "**no**"];
  return { text: line([...cells, memoryCell(row)]), met };
}
