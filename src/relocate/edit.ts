// Blocks and edits of a linked program, for coverage, steps and mocks.

import type { Statement } from "../insn/assemble";
import { type BasicBlock, findBlocks, jumps } from "../insn/blocks";
import { frameBytes, withTwoRegisters } from "../insn/borrow";
import { bestGaps, type Gap } from "../insn/free-registers";
import type { Instruction } from "../insn/instruction";
import { type Edit, rewrite } from "../insn/rewrite";
import type { LinkedCode, LinkedFunction } from "./plan";
import { RelocationError } from "./target";

/** The blocks of one function. Besides jumps, an instruction for which `endsBlock` holds ends one. */
export function blocksOf(
  { code, fdSlots }: LinkedCode,
  span: LinkedFunction,
  endsBlock: (instruction: Instruction) => boolean,
): BasicBlock[] {
  const ofJump = jumps(
    fdSlots.flatMap((it) =>
      it.kind === "jump table" && it.index >= span.start && it.index < span.end ? it.targets : [],
    ),
  );
  return findBlocks(code, span, (step) =>
    endsBlock(step.instruction) ? [step.index + 1] : ofJump(step),
  );
}

/** For each block of a function, where `body` goes in it and with which two registers. */
export function markEachBlock(
  span: LinkedFunction,
  blocks: readonly BasicBlock[],
  body: (block: number, first: number, second: number) => Statement,
): [index: number, code: Statement][] {
  const frame = frameBytes(blocks);
  return bestGaps(blocks).map((gap: Gap, block) => {
    const code = withTwoRegisters(gap, frame, (first, second) => body(block, first, second));
    if (code) return [gap.index, code];
    throw new RelocationError(
      `function '${span.name}' has no register to spare at instruction ${gap.index - span.start}`,
    );
  });
}

/** Makes the edits, and moves all that points into the code. */
export function edited<P extends LinkedCode>(old: P, edits: ReadonlyMap<number, Edit>): P {
  const { code, entry, moved, ownMapLoads } = rewrite(old.code, edits, { isLinked: true });
  return {
    ...old,
    code,
    functions: old.functions.map((it) => ({ ...it, start: entry(it.start), end: entry(it.end) })),
    funcInfo: old.funcInfo.map((it) => ({ ...it, index: entry(it.index) })),
    lineInfo: old.lineInfo.map((it) => ({ ...it, index: entry(it.index) })),
    poisoned: new Map(Array.from(old.poisoned, ([index, why]) => [moved(index), why])),
    fdSlots: [
      ...old.fdSlots.map((slot) => ({
        ...slot,
        index: moved(slot.index),
        ...(slot.kind === "jump table" && { targets: slot.targets.map(entry) }),
      })),
      ...ownMapLoads.map((index) => ({ kind: "own" as const, index })),
    ],
  };
}
