import { BPF_PSEUDO_CALL } from "../uapi/bpf";
import { fallsThrough, INDIRECT_JUMP, jumpDistance } from "./effects";
import { CALL, type Instruction, instructionCount, readInstruction } from "./instruction";
import type { XlatedCode } from "./xlated";

/** The instructions from `start` up to, but without, `end`. */
interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Block extends Span {
  /** The starts of the blocks that may run next. The function's `end` stands for leaving it. */
  readonly successors: readonly number[];
}

export interface FunctionGraph extends Span {
  /** Functions are numbered in the order in which calls to them appear. */
  readonly number: number;
  readonly blocks: readonly Block[];
}

const OFFSET_RANGE = 2 ** 16;

/**
 * The functions of a program in the order of their code, cut into blocks as bpftool cuts them: a
 * callback stays with the function before it, and a block that exits leads to the one after it.
 */
export function flowGraph(code: XlatedCode): FunctionGraph[] {
  const numbers = new Map([[0, 0]]);
  const count = instructionCount(code.bytes);
  for (let index = 0; index < count; index++) {
    const { code: opcode, src, offset } = readInstruction(code.bytes, index);
    if (opcode !== CALL || src !== BPF_PSEUDO_CALL) continue;
    const start = calledFunction(code, index + 1 + offset);
    if (start > 0 && start < count && !numbers.has(start)) numbers.set(start, numbers.size);
  }
  return spans(numbers.keys(), count).map((span) => ({
    ...span,
    number: numbers.get(span.start) as number,
    blocks: blocksOf(code.bytes, span),
  }));
}

/** The kernel shows only 16 bits of a call's distance. The known functions supply the rest. */
function calledFunction({ prototypes }: XlatedCode, target: number): number {
  if (prototypes.has(target)) return target;
  return [...prototypes.keys()].find((start) => (start - target) % OFFSET_RANGE === 0) ?? target;
}

function blocksOf(bytes: Buffer, { start, end }: Span): Block[] {
  const branchesAt = (index: number): number[] =>
    branches(readInstruction(bytes, index), index).filter((it) => it >= start && it < end);
  const starts = new Set([start]);
  for (let index = start; index < end; index++) {
    for (const target of branchesAt(index)) starts.add(target);
  }
  return spans(starts, end).map((block) => {
    const targets = branchesAt(block.end - 1);
    return { ...block, successors: targets.length > 0 ? targets : [block.end] };
  });
}

/** Where a jump may lead. Any other instruction has no branches. */
function branches(instruction: Instruction, index: number): number[] {
  if (instruction.code === INDIRECT_JUMP) return [index + 1];
  const distance = jumpDistance(instruction);
  if (distance === undefined) return [];
  const next = index + 1;
  return fallsThrough(instruction) ? [next, next + distance] : [next + distance];
}

function spans(starts: Iterable<number>, end: number): Span[] {
  const sorted = [...starts].sort((a, b) => a - b);
  return sorted.map((start, i) => ({ start, end: sorted[i + 1] ?? end }));
}
