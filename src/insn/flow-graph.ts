import { BPF_PSEUDO_CALL } from "../uapi/bpf";
import { type Branches, findBlocks, jumps, type Span } from "./blocks";
import { EXIT, INDIRECT_JUMP } from "./effects";
import { CALL, instructionCount, readInstruction } from "./instruction";
import type { XlatedCode } from "./xlated";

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

function blocksOf(bytes: Buffer, span: Span): Block[] {
  const ofJump = jumps();
  const branches: Branches = (step) => {
    if (step.instruction.code === INDIRECT_JUMP) return [step.index + 1];
    return step.instruction.code === EXIT ? undefined : ofJump(step);
  };
  return findBlocks(bytes, span, branches, true).map(({ start, end, successors }) => ({
    start,
    end,
    successors: successors.length > 0 ? successors.map((it) => it.start) : [end],
  }));
}

function spans(starts: Iterable<number>, end: number): Span[] {
  const sorted = [...starts].sort((a, b) => a - b);
  return sorted.map((start, i) => ({ start, end: sorted[i + 1] ?? end }));
}
