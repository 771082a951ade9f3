import { BPF_LD, bpf_func_id_names } from "../uapi/bpf";
import { classOf } from "./disassemble";
import { fallsThrough, INDIRECT_JUMP, jumpDistance } from "./effects";
import { CALL, type Instruction, LOAD_IMM64, readInstruction } from "./instruction";

/** The instructions from `start` up to, but without, `end`. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Step {
  readonly index: number;
  readonly instruction: Instruction;
}

export interface BasicBlock extends Span {
  readonly steps: readonly Step[];
  readonly successors: BasicBlock[];
  readonly predecessors: BasicBlock[];
}

/** Where an instruction may lead, if it ends its block. A block begins at each of these. */
export type Branches = (step: Step) => readonly number[] | undefined;

const TAIL_CALL = bpf_func_id_names.indexOf("tail_call");

/**
 * The blocks of a span, in the order of their code. One that no branch ends leads to the next.
 * With `onlyAtTargets`, as in bpftool, code that nothing leads to stays with the block before it.
 */
export function findBlocks(
  code: Buffer,
  { start, end }: Span,
  branches: Branches,
  onlyAtTargets = false,
): BasicBlock[] {
  const steps: Step[] = [];
  for (let index = start; index < end; index++) {
    const instruction = readInstruction(code, index);
    steps.push({ index, instruction });
    if (instruction.code === LOAD_IMM64) index++;
  }
  const targets = new Set([start]);
  for (const step of steps) {
    const all = branches(step);
    for (const target of all ?? []) targets.add(target);
    if (all && !onlyAtTargets) targets.add(step.index + 1);
  }
  const firsts = steps.flatMap(({ index }, position) => (targets.has(index) ? position : []));
  const blocks = firsts.map((first, number): BasicBlock => {
    const next = firsts[number + 1] ?? steps.length;
    const span = { start: (steps[first] as Step).index, end: steps[next]?.index ?? end };
    return { ...span, steps: steps.slice(first, next), successors: [], predecessors: [] };
  });
  const byStart = new Map(blocks.map((it) => [it.start, it]));
  for (const block of blocks) {
    for (const target of branches(lastStep(block)) ?? [block.end]) {
      const successor = byStart.get(target);
      if (!successor) continue;
      block.successors.push(successor);
      successor.predecessors.push(block);
    }
  }
  return blocks;
}

export function lastStep({ steps }: BasicBlock): Step {
  return steps.at(-1) as Step;
}

/** The branches of jumps and exits. An indirect jump leads to `tableTargets`. */
export function jumps(tableTargets: readonly number[] = []): Branches {
  return ({ index, instruction }) => {
    if (instruction.code === INDIRECT_JUMP) return tableTargets;
    const [next, distance] = [index + 1, jumpDistance(instruction)];
    if (distance === undefined) return fallsThrough(instruction) ? undefined : [];
    return fallsThrough(instruction) ? [next, next + distance] : [next + distance];
  };
}

/** Whether the next instruction may never run, although this one is no jump. */
export function mayNotReturn({ code, src, imm }: Instruction): boolean {
  // A tail call may not come back, and a function or a kfunc may throw.
  if (code === CALL) return src !== 0 || imm === TAIL_CALL;
  // The old packet loads end the program if the packet is too short.
  return classOf(code) === BPF_LD && code !== LOAD_IMM64;
}
