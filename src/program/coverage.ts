import { posix } from "node:path";
import { TsbpfError } from "../base/errors";
import { BpfMap } from "../map/map";
import { COUNTER_MAP_NAME, decodeCounterMap } from "../relocate/coverage/layout";
import { printable } from "../text/printable";
import type { Program } from "./program";

export type LineCoverage = {
  readonly file: string;
  readonly line: number;
  /** Of a line that the compiler copied within one function: the runs of its busiest copy. */
  readonly count: number;
  /** Empty if the compiler could not read the file. */
  readonly text: string;
};

/** A function that the compiler kept. One that it inlined has only lines. */
export type FunctionCoverage = {
  readonly name: string;
  readonly file: string;
  readonly line: number;
  readonly count: number;
};

export type Coverage = {
  /** Every line that has instructions, by file and number. */
  readonly lines: readonly LineCoverage[];
  readonly functions: readonly FunctionCoverage[];
  /** The basic blocks, and how many of them ran. One line may have several. */
  readonly blocks: { readonly total: number; readonly ran: number };
};

/**
 * What has run since these programs were loaded with `coverage: true`. Their counts add up.
 * @throws TsbpfError if one was loaded without.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.2
 */
export function readCoverage(...programs: Program[]): Coverage {
  const lines = new Map<string, LineCoverage>();
  const functions = new Map<string, FunctionCoverage>();
  const blocks = { total: 0, ran: 0 };
  for (const program of programs) {
    const { counts, functions: counted } = decodeCounterMap(counterMapValue(program));
    blocks.total += counts.length;
    blocks.ran += counts.filter((count) => count > 0).length;
    for (const { name, entry, lines: own } of counted) {
      for (const [position, { file: path, line, text, counters }] of own.entries()) {
        const file = posix.normalize(path);
        const count = counters.reduce((most, it) => Math.max(most, counts[it] ?? 0), 0);
        add(lines, `${line} ${file}`, { file, line, count, text });
        if (position === 0)
          add(functions, `${name} ${file}`, { name, file, line, count: counts[entry] ?? 0 });
      }
    }
  }
  return { lines: inOrder(lines), functions: inOrder(functions), blocks };
}

function counterMapValue(program: Program): Buffer {
  for (const id of program.mapIds()) {
    using map = BpfMap.byId(id, "read");
    const value = map.info().name === COUNTER_MAP_NAME && map.lookup(0);
    if (value) return value;
  }
  throw new TsbpfError(`program '${program.name()}' has no counters; load it with 'coverage'`);
}

function add<T extends { count: number }>(all: Map<string, T>, key: string, item: T): void {
  all.set(key, { ...item, count: item.count + (all.get(key)?.count ?? 0) });
}

function inOrder<T extends { file: string; line: number }>(all: Map<string, T>): T[] {
  return [...all.values()].sort((a, b) =>
    a.file === b.file ? a.line - b.line : a.file < b.file ? -1 : 1,
  );
}

/**
 * Coverage as an lcov tracefile, which `genhtml`, editors and CI services read.
 * @throws Nothing.
 * @kernel none
 */
export function formatLcov({ lines, functions }: Coverage): string {
  const ran = (all: readonly { count: number }[]): number =>
    all.filter((it) => it.count > 0).length;
  return [...new Set(lines.map(({ file }) => file))]
    .flatMap((file) => {
      const ownFunctions = functions.filter((it) => it.file === file);
      const ownLines = lines.filter((it) => it.file === file);
      return [
        "TN:",
        `SF:${file}`,
        ...ownFunctions.map(({ line, name }) => `FN:${line},${name}`),
        ...ownFunctions.map(({ count, name }) => `FNDA:${count},${name}`),
        `FNF:${ownFunctions.length}`,
        `FNH:${ran(ownFunctions)}`,
        ...ownLines.map(({ line, count }) => `DA:${line},${count}`),
        `LF:${ownLines.length}`,
        `LH:${ran(ownLines)}`,
        "end_of_record",
      ];
    })
    .map((line) => `${printable(line)}\n`)
    .join("");
}
