import { lastUpTo } from "../base/records";
import { type BasicBlock, findBlocks, jumps, lastStep } from "./blocks";
import { INDIRECT_JUMP, isComparison } from "./effects";
import { CALL, type Instruction, instructionCount } from "./instruction";

const MOST_STEPS = 2_000_000;

/** An analysis cannot go on. */
export class LostTrack extends Error {}

/** What is known of each register or stack slot. */
export type FlowState<Facts> = Map<number, Facts>;

export interface FlowRules<Facts> {
  /** Changes the state as the instruction does. */
  step(instruction: Instruction, index: number, state: FlowState<Facts>): void;
  /** For a comparison: `true` if it can jump, and `false` if it can go on. The default is both. */
  outcomes?(instruction: Instruction, state: FlowState<Facts>): readonly boolean[];
  /** For a comparison: the state on one of its sides. It must leave `state` as it is. */
  refine?(instruction: Instruction, state: FlowState<Facts>, jumps: boolean): FlowState<Facts>;
  /** Gives whether `into` has changed. */
  merge(into: FlowState<Facts>, from: FlowState<Facts>): boolean;
}

/** Goes along every path of a verified program's functions, until nothing more is learnt. */
export class DataFlow {
  readonly count: number;
  private readonly blocks: readonly BasicBlock[];
  private steps = 0;

  constructor(code: Buffer) {
    this.count = instructionCount(code);
    this.blocks = findBlocks(code, { start: 0, end: this.count }, jumps());
  }

  /** Where the straight run of code begins that leads to an instruction. */
  runStart(index: number): number {
    const { steps, start } = this.blockAt(index);
    const call = steps.findLast((it) => it.index < index && it.instruction.code === CALL);
    return call ? call.index + 1 : start;
  }

  follow<Facts>(start: number, initial: FlowState<Facts>, rules: FlowRules<Facts>): void {
    const entries = new Map<BasicBlock, FlowState<Facts>>();
    const pending = new Set<BasicBlock>();
    const reach = (block: BasicBlock, state: FlowState<Facts>): void => {
      const entry = entries.get(block);
      if (!entry) entries.set(block, new Map(state));
      if (!entry || rules.merge(entry, state)) pending.add(block);
    };
    if (this.blockAt(start).start !== start) throw new LostTrack();
    reach(this.blockAt(start), initial);
    for (const block of pending) {
      pending.delete(block);
      const state = new Map(entries.get(block));
      for (const { instruction, index } of block.steps) {
        if (this.steps++ > MOST_STEPS || instruction.code === INDIRECT_JUMP) throw new LostTrack();
        rules.step(instruction, index, state);
      }
      const { instruction } = lastStep(block);
      const outcomes = isComparison(instruction) ? rules.outcomes?.(instruction, state) : undefined;
      for (const [side, next] of block.successors.entries()) {
        if (outcomes && !outcomes.includes(side === 1)) continue;
        reach(next, (outcomes && rules.refine?.(instruction, state, side === 1)) ?? state);
      }
    }
  }

  private blockAt(index: number): BasicBlock {
    const block = lastUpTo(this.blocks, ({ start }) => start <= index);
    if (!block) throw new LostTrack();
    return block;
  }
}

/** Undefined if the analysis loses track. */
export function unlessLost<T>(analyse: () => T): T | undefined {
  try {
    return analyse();
  } catch (error) {
    if (error instanceof LostTrack) return undefined;
    throw error;
  }
}

/** The merge of states in which what is left out may be anything. `union` gives undefined for that. */
export function narrowing<T>(
  union: (first: readonly T[], second: readonly T[] | undefined) => readonly T[] | undefined,
): FlowRules<readonly T[]>["merge"] {
  return (into, from) => {
    let hasChanged = false;
    for (const [place, before] of into) {
      const after = union(before, from.get(place));
      hasChanged ||= after?.length !== before.length;
      if (after) into.set(place, after);
      else into.delete(place);
    }
    return hasChanged;
  };
}
