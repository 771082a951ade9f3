import { fallsThrough, INDIRECT_JUMP, jumpDistance } from "./effects";
import {
  CALL,
  type Instruction,
  instructionCount,
  LOAD_IMM64,
  readInstruction,
} from "./instruction";

const MOST_STEPS = 2_000_000;

/** An analysis cannot go on. */
export class LostTrack extends Error {}

/** What is known of each register or stack slot. */
export type FlowState<Facts> = Map<number, Facts>;

export interface FlowRules<Facts> {
  /** Changes the state as the instruction does. */
  step(instruction: Instruction, index: number, state: FlowState<Facts>): void;
  /** Gives whether `into` has changed. */
  merge(into: FlowState<Facts>, from: FlowState<Facts>): boolean;
}

/** Goes along every path of a verified program's functions, until nothing more is learnt. */
export class DataFlow {
  readonly count: number;
  private readonly targets = new Set<number>();
  private steps = 0;

  constructor(private readonly code: Buffer) {
    this.count = instructionCount(code);
    for (let index = 0; index < this.count; index++) {
      const distance = jumpDistance(readInstruction(code, index));
      if (distance !== undefined) this.targets.add(index + 1 + distance);
    }
  }

  /** Where the straight run of code begins that leads to an instruction. */
  runStart(index: number): number {
    let start = index;
    while (
      start > 0 &&
      !this.targets.has(start) &&
      readInstruction(this.code, start - 1).code !== CALL
    )
      start--;
    return start;
  }

  follow<Facts>(start: number, initial: FlowState<Facts>, rules: FlowRules<Facts>): void {
    const entries = new Map<number, FlowState<Facts>>();
    const pending = new Set<number>();
    const reach = (index: number, state: FlowState<Facts>): void => {
      const entry = entries.get(index);
      if (!entry) entries.set(index, new Map(state));
      if (!entry || rules.merge(entry, state)) pending.add(index);
    };
    reach(start, initial);
    for (const first of pending) {
      pending.delete(first);
      const state = new Map(entries.get(first));
      for (let index = first; ; ) {
        if (this.steps++ > MOST_STEPS || index < 0 || index >= this.count) throw new LostTrack();
        const instruction = readInstruction(this.code, index);
        if (instruction.code === INDIRECT_JUMP) throw new LostTrack();
        rules.step(instruction, index, state);
        const distance = jumpDistance(instruction);
        if (distance !== undefined) reach(index + 1 + distance, state);
        if (!fallsThrough(instruction)) break;
        index += instruction.code === LOAD_IMM64 ? 2 : 1;
        if (!this.targets.has(index)) continue;
        reach(index, state);
        break;
      }
    }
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
