import type { Btf } from "../../btf/btf";
import type { ProgramPlan } from "../plan";
import { sourceLinesOf } from "../source-lines";
import { RelocationError } from "../target";
import { basicBlocks } from "./blocks";
import { type CounterCode, counterCode, frameBytes } from "./counter";
import { bestGaps, type Gap } from "./free-registers";
import { insertCounters } from "./insert";
import {
  type CountedFunction,
  type CountedLine,
  type CounterLayout,
  counterOffset,
} from "./layout";

/** A copy of a program in which each basic block counts its runs. */
export function withCounters(
  program: ProgramPlan,
  btf: Btf | undefined,
): { program: ProgramPlan; layout: CounterLayout } {
  // Only a line's own records count. What merely follows one may be code that has no line at all.
  const sources = new Map(sourceLinesOf(program, btf).map((it) => [it.position, it]));
  if (sources.size === 0) throw new RelocationError("it has no source lines; compile with -g");

  const counters = new Map<number, CounterCode>();
  const functions = program.functions.map((span): CountedFunction => {
    const blocks = basicBlocks(program, span);
    const gaps = bestGaps(blocks);
    const frame = frameBytes(blocks);
    const entry = counters.size;
    const lines = new Map<string, CountedLine>();
    for (const [number, { steps }] of blocks.entries()) {
      const gap = gaps[number] as Gap;
      const counter = entry + number;
      const code = counterCode(counterOffset(counter), gap, frame);
      if (!code)
        throw new RelocationError(
          `function '${span.name}' has no register to spare at instruction ${gap.index - span.start}`,
        );
      counters.set(gap.index, code);
      for (const { file, line, text } of steps.flatMap(({ index }) => sources.get(index) ?? [])) {
        const key = `${line} ${file}`;
        const counted = lines.get(key) ?? { file, line, text, counters: [] };
        if (counted.counters.at(-1) !== counter) counted.counters.push(counter);
        lines.set(key, counted);
      }
    }
    return { name: span.name, entry, lines: [...lines.values()] };
  });
  return {
    program: { ...program, ...insertCounters(program, counters) },
    layout: { counters: counters.size, functions },
  };
}
