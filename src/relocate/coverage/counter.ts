import { roundUp } from "../../base/bytes";
import { load, loadImm64, moveConstant, type Statement, store } from "../../insn/assemble";
import { classOf } from "../../insn/disassemble";
import { effectsOf, FRAME_POINTER, numbersOf, register } from "../../insn/effects";
import * as bpf from "../../uapi/bpf";
import type { BasicBlock } from "./blocks";
import type { Gap } from "./free-registers";

/** The instructions that add one to a counter. */
export interface CounterCode {
  readonly instructions: Statement;
  /** Which of them is to get the fd of the counters' map. */
  readonly mapLoad: number;
}

const ATOMIC_ADD = bpf.BPF_STX | bpf.BPF_ATOMIC | bpf.BPF_DW;
const MOVE = bpf.BPF_ALU64 | bpf.BPF_MOV | bpf.BPF_X;
const ADD_CONSTANT = bpf.BPF_ALU64 | bpf.BPF_ADD | bpf.BPF_K;
const SLOT_BYTES = 8;
/** So that the slots below it are within the 16 bits of an offset. */
const LARGEST_FRAME = 2 ** 15 - 2 * SLOT_BYTES;

/**
 * A counter needs two registers. Where fewer are free, others wait on the stack, below the
 * function's own `frame` bytes. Undefined if that cannot be done safely.
 */
export function counterCode(
  offset: number,
  { free, set }: Gap,
  frame: number | undefined,
): CounterCode | undefined {
  const spare = numbersOf(free).slice(0, 2);
  const borrowed = numbersOf(set & ~free).slice(0, 2 - spare.length);
  const [address, one] = [...spare, ...borrowed];
  if (address === undefined || one === undefined) return undefined;
  if (borrowed.length > 0 && frame === undefined) return undefined;
  const slot = (number: number): number => -(frame ?? 0) - SLOT_BYTES * (number + 1);
  const instructions = [
    ...borrowed.map((it, number) => store(8, FRAME_POINTER, slot(number), it)),
    loadImm64(address, bpf.BPF_PSEUDO_MAP_VALUE, 0, offset),
    moveConstant(one, 1),
    [{ code: ATOMIC_ADD, dst: address, src: one, imm: bpf.BPF_ADD }],
    ...borrowed.map((it, number) => load(8, it, FRAME_POINTER, slot(number))),
  ].flat();
  return { instructions, mapLoad: borrowed.length };
}

/** The bytes of stack that a function uses. Undefined if it forms addresses there as no compiler does. */
export function frameBytes(blocks: readonly BasicBlock[]): number | undefined {
  const instructions = blocks.flatMap(({ steps }) => steps.map((it) => it.instruction));
  let lowest = 0;
  for (const [position, instruction] of instructions.entries()) {
    if (!(effectsOf(instruction).reads & register(FRAME_POINTER))) continue;
    const { code, dst, src, offset } = instruction;
    const next = instructions[position + 1];
    const isStore = classOf(code) === bpf.BPF_ST || classOf(code) === bpf.BPF_STX;
    if (classOf(code) === bpf.BPF_LDX || (isStore && src !== FRAME_POINTER))
      lowest = Math.min(lowest, offset);
    else if (code === MOVE && next?.code === ADD_CONSTANT && next.dst === dst)
      lowest = Math.min(lowest, next.imm);
    else return undefined;
  }
  return -lowest > LARGEST_FRAME ? undefined : roundUp(-lowest, SLOT_BYTES);
}
