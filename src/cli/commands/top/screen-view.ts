import type { ActivitySample, ProgramActivity } from "../../../monitor";
import { printable } from "../../../text";
import type { ScreenLine } from "../../output/screen";
import { holderList } from "../shared/references";
import { IN_CALLER, isUncounted, type SortKey, sorted, summaryLine } from "./view";

const SORTING_KEYS: Readonly<Record<string, SortKey>> = {
  c: "cpu",
  r: "rate",
  t: "time",
  o: "total",
  i: "id",
  n: "name",
  y: "type",
};
const HELP = "q quit  sort: c cpu  r rate  t time  o total  i id  n name  y type";

const HISTORY_LENGTH = 12;
const [BLOCKS, ASCII_BLOCKS] = ["▁▂▃▄▅▆▇█", "_.-=+*#@"];
const GAP = "  ";
/** The summary, the titles and the help. */
const OTHER_LINES = 3;
const [NARROWEST_NAME, WIDEST_NAME] = [15, 40];

interface ScreenColumn {
  readonly title: string;
  readonly width: number;
  readonly sort?: SortKey;
  readonly right?: true;
  cell(program: ProgramActivity): string;
}

/** In a narrow window, columns go in this order. */
const DISPENSABLE = ["TOTAL", "TYPE", "HELD BY", "HISTORY", "TIME/RUN", "RUNS/S"];

/** What `top` shows on a terminal: the latest sample, each program's past, the order and the page. */
export class TopScreen {
  private sample: ActivitySample | undefined;
  private history = new Map<number, number[]>();
  private firstRow = 0;
  private pageRows = 1;
  private readonly blocks = isUtf8Locale() ? BLOCKS : ASCII_BLOCKS;

  constructor(public sort: SortKey) {}

  add(sample: ActivitySample): void {
    this.sample = sample;
    this.history = new Map(
      sample.programs.map(({ id, runsPerSecond }) => [
        id,
        [...(this.history.get(id) ?? []), runsPerSecond].slice(-HISTORY_LENGTH),
      ]),
    );
  }

  press(key: string): void {
    const moves: Readonly<Record<string, number>> = {
      up: -1,
      down: 1,
      "page up": -this.pageRows,
      "page down": this.pageRows,
      home: -Infinity,
      end: Infinity,
    };
    const sort = SORTING_KEYS[key];
    this.sort = sort ?? this.sort;
    this.scrollTo(sort ? 0 : this.firstRow + (moves[key] ?? 0));
  }

  lines({ rows, columns: width }: { rows: number; columns: number }): ScreenLine[] {
    if (!this.sample) return [{ text: "Measuring..." }];
    this.pageRows = Math.max(rows - OTHER_LINES, 1);
    this.scrollTo(this.firstRow);
    const all = sorted(this.sample.programs, this.sort);
    const page = all.slice(this.firstRow, this.firstRow + this.pageRows);
    const columns = this.columns(all, width);
    const row = (text: (column: ScreenColumn) => string): string =>
      columns.map((column) => fitted(text(column), column)).join(GAP);
    const titles = row(({ title, sort }) => (sort === this.sort ? `*${title}` : title));
    const range = `${this.firstRow + 1}-${this.firstRow + page.length} of ${all.length}`;
    const summary = summaryLine(this.sample);
    return [
      { text: page.length < all.length ? `${summary}  [${range}]` : summary, style: "bold" },
      { text: titles.padEnd(width), style: "inverse" },
      ...page.map(
        (program): ScreenLine => ({
          text: row(({ cell }) => cell(program)),
          style: program.runs > 0 || program.countedInCaller ? "normal" : "faint",
        }),
      ),
      ...Array.from({ length: this.pageRows - page.length }, () => ({ text: "" })),
      { text: HELP, style: "faint" },
    ];
  }

  private scrollTo(row: number): void {
    const last = (this.sample?.programs.length ?? 0) - this.pageRows;
    this.firstRow = Math.max(Math.min(row, last), 0);
  }

  /** The widths come from all the programs, so that scrolling and sorting move no column. */
  private columns(programs: readonly ProgramActivity[], width: number): ScreenColumn[] {
    const text = (title: string, cell: ScreenColumn["cell"], most: number): ScreenColumn => {
      const longest = programs.reduce((n, it) => Math.max(n, cell(it).length), title.length + 1);
      return { title, cell, width: Math.min(longest, most) };
    };
    const figure = (title: string, sort: SortKey, cell: ScreenColumn["cell"]): ScreenColumn => ({
      title,
      sort,
      cell,
      width: Math.max(title.length + 1, 6),
      right: true,
    });
    const name = text("NAME", (it) => printable(it.name) || "-", WIDEST_NAME);
    const holders = text("HELD BY", (it) => holderList(it.holders) || "-", Infinity);
    const build = (nameWidth: number, holdersWidth: number): ScreenColumn[] => [
      { ...text("ID", (it) => `${it.id}`, Infinity), sort: "id", right: true },
      { ...text("TYPE", (it) => it.type, 16), sort: "type" },
      { ...name, sort: "name", width: Math.min(name.width, nameWidth) },
      figure("RUNS/S", "rate", (it) => (isUncounted(it) ? IN_CALLER : scaled(it.runsPerSecond))),
      figure("TIME/RUN", "time", (it) => duration(it.nsPerRun)),
      figure("CPU%", "cpu", (it) => it.cpuPercent.toFixed(it.cpuPercent < 100 ? 2 : 0)),
      figure("TOTAL", "total", (it) => scaled(it.totalRuns)),
      { title: "HISTORY", width: HISTORY_LENGTH, cell: (it) => this.sparkline(it.id) },
      { ...holders, width: Math.min(holders.width, holdersWidth) },
    ];
    const spare = (columns: readonly ScreenColumn[]): number =>
      columns.reduce((left, column) => left - column.width - GAP.length, width + GAP.length);

    let narrow = build(NARROWEST_NAME, NARROWEST_NAME);
    for (const title of DISPENSABLE) {
      if (spare(narrow) < 0) narrow = narrow.filter((column) => column.title !== title);
    }
    const room = Math.max(spare(narrow), 0);
    const forName = Math.min(room, Math.max(name.width - NARROWEST_NAME, 0));
    return build(NARROWEST_NAME + forName, NARROWEST_NAME + room - forName).filter(({ title }) =>
      narrow.some((column) => column.title === title),
    );
  }

  /** Runs per second, with the newest at the right, in proportion to the program's own peak. */
  private sparkline(id: number): string {
    const rates = this.history.get(id) ?? [];
    const peak = Math.max(...rates);
    const { blocks } = this;
    const bars = rates.map((it) => (it ? blocks[Math.ceil((it / peak) * blocks.length) - 1] : " "));
    return bars.join("").padStart(HISTORY_LENGTH);
  }
}

/** A long text loses its middle: names such as `tracepoint__syscalls__...` differ only at the end. */
function fitted(text: string, { width, right }: ScreenColumn): string {
  const characters = [...text];
  if (characters.length <= width) return right ? text.padStart(width) : text.padEnd(width);
  characters.splice(Math.floor(width / 3), characters.length - width + 1, "~");
  return characters.join("");
}

/** Up to 99999 exactly, and then `123k` or `1.23M`. */
function scaled(count: number): string {
  if (count < 99_999.5) return String(Number(count.toFixed(count < 10 ? 1 : 0)));
  return inUnits(count, ["", "k", "M", "G", "T"]);
}

function duration(nanoseconds: number | undefined): string {
  return nanoseconds === undefined ? "-" : inUnits(nanoseconds, [" ns", " us", " ms", " s"]);
}

function inUnits(value: number, [unit, ...larger]: readonly string[]): string {
  if (value >= 999.5 && larger.length > 0) return inUnits(value / 1000, larger);
  return `${value.toFixed(value < 9.995 ? 2 : value < 99.95 ? 1 : 0)}${unit}`;
}

function isUtf8Locale(): boolean {
  const { LC_ALL, LC_CTYPE, LANG } = process.env;
  return /utf-?8/i.test(LC_ALL || LC_CTYPE || LANG || "");
}
