import type { BasicBlock, Step } from "./blocks";
import {
  ARGUMENT_REGISTERS,
  effectsOf,
  FRAME_POINTER,
  numbersOf,
  type Registers,
  register,
} from "./effects";
import { CALL } from "./instruction";

/** The registers just before one instruction. */
export interface Gap {
  readonly index: number;
  /** Nothing that the program will read is in these. */
  readonly free: Registers;
  /** These have a value on every path, so the verifier lets them be saved. */
  readonly set: Registers;
}

const WRITABLE: Registers = register(FRAME_POINTER) - 1;

/** For each block of one function, the gap with the most free registers. Two are as good as more. */
export function bestGaps(blocks: readonly BasicBlock[]): Gap[] {
  const liveAtEnd = propagate(blocks.toReversed(), "predecessors", 0, (block, live) =>
    block.steps.reduceRight(liveBefore, live),
  );
  // A call reads only as many arguments as it has. One that nothing has set is not among them.
  const maybeSetAtStart = propagate(blocks, "successors", ARGUMENT_REGISTERS, (block, set) =>
    block.steps.reduce(maybeSetAfter, set),
  );
  const maybeUnsetAtStart = propagate(blocks, "successors", WRITABLE, (block, unset) =>
    block.steps.reduce(maybeUnsetAfter, unset),
  );

  return blocks.map((block) => {
    let live = liveAtEnd.get(block) ?? 0;
    const liveAt = block.steps
      .toReversed()
      .map((step) => {
        live = liveBefore(live, step);
        return live;
      })
      .reverse();
    let maybeSet = maybeSetAtStart.get(block) ?? 0;
    let maybeUnset = maybeUnsetAtStart.get(block) ?? 0;
    const gaps = block.steps.map((step, position) => {
      const needed = (liveAt[position] as Registers) & maybeSet;
      const gap = { index: step.index, free: WRITABLE & ~needed, set: WRITABLE & ~maybeUnset };
      maybeSet = maybeSetAfter(maybeSet, step);
      maybeUnset = maybeUnsetAfter(maybeUnset, step);
      return gap;
    });
    const having = (count: number): Gap | undefined =>
      gaps.find(({ free }) => numbersOf(free).length >= count);
    return having(2) ?? having(1) ?? (gaps[0] as Gap);
  });
}

function liveBefore(live: Registers, { instruction }: Step): Registers {
  const { reads, writes, clobbers = 0 } = effectsOf(instruction);
  return (live & ~(writes | clobbers)) | reads;
}

function maybeSetAfter(set: Registers, { instruction }: Step): Registers {
  const { writes, clobbers = 0, mayWrite = 0 } = effectsOf(instruction);
  return (set & ~clobbers) | writes | mayWrite;
}

function maybeUnsetAfter(unset: Registers, { instruction }: Step): Registers {
  const { writes, clobbers = 0 } = effectsOf(instruction);
  // A function may return nothing.
  const result = instruction.code === CALL ? register(0) : 0;
  return (unset & ~writes) | clobbers | result;
}

/** What enters each block on any path, when `first` enters the first and each passes on what `through` gives. */
function propagate(
  blocks: readonly BasicBlock[],
  direction: "successors" | "predecessors",
  first: Registers,
  through: (block: BasicBlock, entering: Registers) => Registers,
): Map<BasicBlock, Registers> {
  const entering = new Map(blocks.map((block, number) => [block, number === 0 ? first : 0]));
  const pending = new Set(blocks);
  for (const block of pending) {
    pending.delete(block);
    const leaving = through(block, entering.get(block) ?? 0);
    for (const next of block[direction]) {
      const old = entering.get(next) ?? 0;
      if ((old | leaving) === old) continue;
      entering.set(next, old | leaving);
      pending.add(next);
    }
  }
  return entering;
}
