import type { Btf } from "../../btf/btf";
import { atomicAdd, moveConstant, ownValue } from "../../insn/assemble";
import { mayNotReturn } from "../../insn/blocks";
import type { Edit } from "../../insn/rewrite";
import { blocksOf, edited, markEachBlock } from "../edit";
import type { ProgramPlan } from "../plan";
import { linesByPosition } from "../source-lines";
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
  const sources = linesByPosition(program, btf);
  const counters = new Map<number, Edit>();
  const functions = program.functions.map((span): CountedFunction => {
    const blocks = blocksOf(program, span, mayNotReturn);
    const entry = counters.size;
    const marks = markEachBlock(span, blocks, (block, address, one) => [
      ...ownValue(address, counterOffset(entry + block)),
      ...moveConstant(one, 1),
      ...atomicAdd(8, address, 0, one),
    ]);
    for (const [index, before] of marks) counters.set(index, { before });
    const lines = new Map<string, CountedLine>();
    for (const [number, { steps }] of blocks.entries()) {
      const counter = entry + number;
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
    program: { ...edited(program, counters), addition: "coverage counters" },
    layout: { counters: counters.size, functions },
  };
}
