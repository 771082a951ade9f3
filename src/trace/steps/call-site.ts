// How an observer of a kernel function gets its arguments, its result and the place of its caller.

import * as asm from "../../insn/assemble";
import { FRAME_POINTER as FRAME } from "../../insn/effects";
import { copy } from "../../insn/tracing";
import { BPF_JGT, BPF_SUB } from "../../uapi/bpf";

/** The arguments are copied here, and then come the result and the trampoline's saved words. */
export const ARGUMENTS_AT = -192;
const SAVED_WORDS = 6;
/** The trampoline is called from within these first bytes of a function. */
const PATCH_SITE_BYTES = 64;
/** Where the registers of the first three arguments are in x86-64's pt_regs, and the stack pointer. */
const [ARGUMENT_REGISTERS, STACK_POINTER] = [[112, 104, 96], 152];

export function argument(register: number, index: number): asm.Statement {
  return asm.load(8, register, FRAME, ARGUMENTS_AT + 8 * index);
}

/** At the exit of the function at `address`. It leaves the return address in r0, and the result in r1. */
export function gatherAtExit(context: number, argumentCount: number, address = 0n): asm.Statement {
  const saved = (register: number, word: number): asm.Statement =>
    argument(register, argumentCount + 1 + word);
  // Above the result, a trampoline has a frame for the function and then one for its caller, or else only the latter.
  const [candidates, distance] = process.arch === "x64" ? [[1], 1] : [[3, 2, 1], 2];
  const findCaller = candidates.flatMap((word) => [
    ...[saved(1, word), asm.loadNumber(2, address), asm.compute(BPF_SUB, 1, 2)],
    asm.unless([1, BPF_JGT, PATCH_SITE_BYTES], saved(0, word + distance)),
  ]);
  return [
    copy([FRAME, ARGUMENTS_AT], 8 * (argumentCount + 1 + SAVED_WORDS), [context, 0]),
    ...[saved(0, 1), ...findCaller, argument(1, argumentCount)],
  ].flat();
}

/** At a breakpoint on a function's first instruction. The return address becomes the fourth argument. */
export function gatherAtBreakpoint(context: number): asm.Statement {
  return [
    ...ARGUMENT_REGISTERS.flatMap((offset, index) => [
      asm.load(8, 1, context, offset),
      asm.store(8, FRAME, ARGUMENTS_AT + 8 * index, 1),
    ]),
    ...[asm.load(8, 3, context, STACK_POINTER), copy([FRAME, ARGUMENTS_AT + 24], 8, [3, 0])],
  ].flat();
}

/** No function of a map returns this. */
export const UNSEEN_RESULT = 1;
