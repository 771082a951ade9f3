import { classOf } from "../../insn/disassemble";
import { fallsThrough, INDIRECT_JUMP, jumpDistance } from "../../insn/effects";
import { CALL, type Instruction, LOAD_IMM64, readInstruction } from "../../insn/instruction";
import { BPF_LD, bpf_func_id_names } from "../../uapi/bpf";
import type { LinkedCode, LinkedFunction } from "../plan";

export interface Step {
  readonly index: number;
  readonly instruction: Instruction;
}

/** Instructions that all run if the first does. */
export interface BasicBlock {
  readonly steps: Step[];
  readonly successors: BasicBlock[];
  readonly predecessors: BasicBlock[];
}

const TAIL_CALL = bpf_func_id_names.indexOf("tail_call");

/** The blocks of one function, in the order of their code. */
export function basicBlocks(
  { code, fdSlots }: LinkedCode,
  { start, end }: LinkedFunction,
): BasicBlock[] {
  const tableTargets = fdSlots.flatMap((slot) =>
    slot.kind === "jump table" && slot.index >= start && slot.index < end ? slot.targets : [],
  );
  const targetsOf = ({ index, instruction }: Step): readonly number[] => {
    if (instruction.code === INDIRECT_JUMP) return tableTargets;
    const distance = jumpDistance(instruction);
    return distance === undefined ? [] : [index + 1 + distance];
  };

  const steps: Step[] = [];
  for (let index = start; index < end; index++) {
    const instruction = readInstruction(code, index);
    steps.push({ index, instruction });
    if (instruction.code === LOAD_IMM64) index++;
  }

  const targets = new Set(steps.flatMap(targetsOf));
  const byStart = new Map<number, BasicBlock>();
  let open: BasicBlock | undefined;
  for (const step of steps) {
    if (!open || targets.has(step.index)) {
      open = { steps: [], successors: [], predecessors: [] };
      byStart.set(step.index, open);
    }
    open.steps.push(step);
    if (endsBlock(step.instruction)) open = undefined;
  }

  const blocks = [...byStart.values()];
  for (const [number, block] of blocks.entries()) {
    const last = block.steps.at(-1) as Step;
    const next = fallsThrough(last.instruction) ? blocks[number + 1] : undefined;
    for (const successor of [next, ...targetsOf(last).map((it) => byStart.get(it))]) {
      if (!successor) continue;
      block.successors.push(successor);
      successor.predecessors.push(block);
    }
  }
  return blocks;
}

function endsBlock(instruction: Instruction): boolean {
  const { code, src, imm } = instruction;
  // A tail call may not come back, and a function or a kfunc may throw.
  if (code === CALL) return src !== 0 || imm === TAIL_CALL;
  // The old packet loads end the program if the packet is too short.
  if (classOf(code) === BPF_LD) return code !== LOAD_IMM64;
  return !fallsThrough(instruction) || jumpDistance(instruction) !== undefined;
}
