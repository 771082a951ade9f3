// Room for added code in a function that uses the registers and the stack itself.

import { roundUp } from "../base/bytes";
import * as bpf from "../uapi/bpf";
import { load, type Statement, store } from "./assemble";
import type { BasicBlock } from "./blocks";
import { classOf } from "./disassemble";
import { effectsOf, FRAME_POINTER, numbersOf, register } from "./effects";
import type { Gap } from "./free-registers";

const MOVE = bpf.BPF_ALU64 | bpf.BPF_MOV | bpf.BPF_X;
const ADD_CONSTANT = bpf.BPF_ALU64 | bpf.BPF_ADD | bpf.BPF_K;
const SLOT_BYTES = 8;
/** So that the slots below it are within the 16 bits of an offset. */
const LARGEST_FRAME = 2 ** 15 - 2 * SLOT_BYTES;

/** A place on the stack below the function's own `frame` bytes. */
export function spareSlot(frame: number, number = 0): number {
  return -frame - SLOT_BYTES * (number + 1);
}

/** Code that needs two registers. Where fewer are free, others wait on the stack. Undefined if that cannot be done safely. */
export function withTwoRegisters(
  { free, set }: Gap,
  frame: number | undefined,
  body: (first: number, second: number) => Statement,
): Statement | undefined {
  const spare = numbersOf(free).slice(0, 2);
  const borrowed = numbersOf(set & ~free).slice(0, 2 - spare.length);
  const [first, second] = [...spare, ...borrowed];
  if (first === undefined || second === undefined) return undefined;
  if (borrowed.length > 0 && frame === undefined) return undefined;
  return [
    ...borrowed.map((it, number) => store(8, FRAME_POINTER, spareSlot(frame ?? 0, number), it)),
    body(first, second),
    ...borrowed.map((it, number) => load(8, it, FRAME_POINTER, spareSlot(frame ?? 0, number))),
  ].flat();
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
