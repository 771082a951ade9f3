import { median } from "./measure";
import type { Round, Row } from "./row";
import type { Goal } from "./workload";

const STREAMING_LIMIT_MB = 120;
/** How much faster than the work the time may grow, for noise and for the processor's caches. */
const GROWTH_ALLOWANCE = 1.25;

const FIGURES: Record<Goal["kind"], { of(round: Round): number; text(figure: string): string }> = {
  speedup: { of: (it) => it.theirs / it.ours, text: (figure) => `${figure}× as fast` },
  "node starts": { of: (it) => it.ours / it.node, text: (figure) => `${figure} Node starts` },
  "extra node starts": {
    of: (it) => (it.ours - it.theirs) / it.node,
    text: (figure) => `bpftool + ${figure} Node starts`,
  },
};

const line = (cells: readonly string[]): string => `| ${cells.join(" | ")} |`;
const figure = (value: number): string => value.toFixed(Math.abs(value) < 10 ? 2 : 1);
const middle = ({ rounds }: Row, of: (round: Round) => number): number => median(rounds.map(of));

function duration(seconds: number): string {
  return seconds < 1 ? `${Math.round(seconds * 1000)} ms` : `${figure(seconds)} s`;
}

export function tableHead(scaled: boolean): string {
  const titles = ["Work", "tsbpf", "bpftool", "Result"];
  titles.push(...(scaled ? ["Growth"] : ["Must", "Aim"]));
  titles.push("Met", "Over the floor", "Peak MB, tsbpf / bpftool");
  return `${line(titles)}\n${line(titles.map(() => "---"))}`;
}

/** A row against its goal, or with `base`, against the same work at a `scale`th of the size. */
export function tableRow(
  title: string,
  goal: Goal,
  row: Row,
  base?: { row: Row; scale: number },
): { text: string; met: boolean } {
  const { of, text } = FIGURES[goal.kind];
  const result = middle(row, of);
  const reaches = (bar: number): boolean =>
    goal.kind === "speedup" ? result >= bar : result <= bar;
  const ours = middle(row, (it) => it.ours);
  const growth = base ? ours / middle(base.row, (it) => it.ours) : 1;

  const { memory, floorTitle } = row;
  const inTime = base ? growth <= base.scale * GROWTH_ALLOWANCE : reaches(goal.must);
  const met = inTime && (memory.slowReader ?? 0) < STREAMING_LIMIT_MB;
  const onAim = !base && goal.aim !== undefined && reaches(goal.aim);
  const overFloor = figure(middle(row, (it) => it.ours / (it.floor ?? it.node)));
  const slow = memory.slowReader ? `; ${memory.slowReader.toFixed(0)} behind a slow reader` : "";
  const cells = [
    title,
    duration(ours),
    duration(middle(row, (it) => it.theirs)),
    text(figure(result)),
    ...(base ? [`${figure(growth)}×`] : [`${goal.must}`, `${goal.aim ?? ""}`]),
    met ? (onAim ? "aim" : "yes") : "**no**",
    `${overFloor}× ${floorTitle ?? "bare Node"}`,
    `${memory.ours.toFixed(0)} / ${memory.theirs.toFixed(0)}${slow}`,
  ];
  return { text: line(cells), met };
}
