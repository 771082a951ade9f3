import { jumpDistance, LONG_JUMP, refersToFunction } from "../../insn/effects";
import {
  encodeInstructions,
  INSTRUCTION_SIZE,
  type Instruction,
  instructionCount,
  patchInstruction,
  readInstruction,
} from "../../insn/instruction";
import type { LinkedCode } from "../plan";
import { RelocationError } from "../target";
import type { CounterCode } from "./counter";

/** Puts each counter before the instruction that is its key, and moves all that points into the code. */
export function insertCounters(
  old: LinkedCode,
  counters: ReadonlyMap<number, CounterCode>,
): LinkedCode {
  const count = instructionCount(old.code);
  const starts = new Int32Array(count + 1);
  for (let index = 0; index < count; index++) {
    const added = counters.get(index)?.instructions.length ?? 0;
    starts[index + 1] = (starts[index] as number) + added + 1;
  }
  /** Whatever led to an instruction leads to its counter. */
  const entry = (index: number): number => {
    const start = starts[index];
    if (start === undefined) throw new RelocationError("a jump or a call leaves the program");
    return start;
  };
  const moved = (index: number): number => entry(index + 1) - 1;

  const code = Buffer.alloc(entry(count) * INSTRUCTION_SIZE);
  for (let index = 0; index < count; index++) {
    const counter = counters.get(index);
    if (counter)
      code.set(encodeInstructions(counter.instructions), entry(index) * INSTRUCTION_SIZE);
    const instruction = readInstruction(old.code, index);
    const stretched = (distance: number): number => entry(index + 1 + distance) - moved(index) - 1;
    patchInstruction(code, moved(index), retargeted(instruction, stretched));
  }

  return {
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
      ...Array.from(counters, ([index, { mapLoad }]) => ({
        kind: "counters" as const,
        index: entry(index) + mapLoad,
      })),
    ],
  };
}

function retargeted(
  instruction: Instruction,
  stretched: (distance: number) => number,
): Instruction {
  if (refersToFunction(instruction) || instruction.code === LONG_JUMP)
    return { ...instruction, imm: stretched(instruction.imm) };
  if (jumpDistance(instruction) === undefined) return instruction;
  const offset = stretched(instruction.offset);
  if (offset === (offset << 16) >> 16) return { ...instruction, offset };
  throw new RelocationError(
    `a jump would span ${Math.abs(offset)} instructions, which needs over 16 bits`,
  );
}
