import * as bpf from "../uapi/bpf";
import { classOf, operationOf } from "./disassemble";
import { CALL, type Instruction, LOAD_IMM64 } from "./instruction";

/** A set of registers: bit N stands for rN. */
export type Registers = number;

export const FRAME_POINTER = 10;
/** The most that a function may have below that. */
export const STACK_BYTES = 512;
export const ARGUMENT_REGISTERS: Registers = 0b111110;
export const EXIT = bpf.BPF_JMP | bpf.BPF_EXIT;
export const LONG_JUMP = bpf.BPF_JMP32 | bpf.BPF_JA;
export const INDIRECT_CALL = bpf.BPF_JMP | bpf.BPF_CALL | bpf.BPF_X;
export const INDIRECT_JUMP = bpf.BPF_JMP | bpf.BPF_JA | bpf.BPF_X;

export const register = (number: number): Registers => 1 << number;
/** A function returns the upper half of a 16-byte value here. */
const SECOND_RESULT = register(2);

export interface Effects {
  /** Those that it may read. A call is taken to read all five arguments. */
  readonly reads: Registers;
  readonly writes: Registers;
  /** Those that hold nothing afterwards, unless they are in `mayWrite`. */
  readonly clobbers?: Registers;
  readonly mayWrite?: Registers;
}

export function effectsOf(instruction: Instruction): Effects {
  const { code } = instruction;
  const [dst, src] = [register(instruction.dst), register(instruction.src)];
  const operand = code & bpf.BPF_X ? src : 0;
  switch (classOf(code)) {
    case bpf.BPF_ALU:
    case bpf.BPF_ALU64:
      if (operationOf(code) === bpf.BPF_MOV) return { reads: operand, writes: dst };
      return { reads: dst | (operationOf(code) === bpf.BPF_END ? 0 : operand), writes: dst };
    case bpf.BPF_LDX:
      return { reads: src, writes: dst };
    case bpf.BPF_ST:
      return { reads: dst, writes: 0 };
    case bpf.BPF_STX:
      return isAtomic(instruction) ? atomicEffects(instruction) : { reads: dst | src, writes: 0 };
    case bpf.BPF_LD:
      if (code === LOAD_IMM64) return { reads: 0, writes: dst };
      return { reads: register(6) | src, writes: register(0), clobbers: ARGUMENT_REGISTERS };
  }
  if (code === CALL) {
    const mayWrite = instruction.src === 0 ? 0 : SECOND_RESULT;
    return {
      reads: ARGUMENT_REGISTERS,
      writes: register(0),
      clobbers: ARGUMENT_REGISTERS,
      mayWrite,
    };
  }
  if (code === EXIT) return { reads: register(0) | SECOND_RESULT, writes: 0 };
  if (code === INDIRECT_JUMP) return { reads: dst, writes: 0 };
  return { reads: isComparison(instruction) ? dst | operand : 0, writes: 0 };
}

export function isAtomic({ code }: Instruction): boolean {
  return classOf(code) === bpf.BPF_STX && (code & 0xe0) === bpf.BPF_ATOMIC;
}

function atomicEffects({ dst, src, imm }: Instruction): Effects {
  if (imm === bpf.BPF_LOAD_ACQ) return { reads: register(src), writes: register(dst) };
  const reads = register(dst) | register(src);
  if (imm === bpf.BPF_CMPXCHG) return { reads: reads | register(0), writes: register(0) };
  return { reads, writes: imm & bpf.BPF_FETCH ? register(src) : 0 };
}

/** How far a direct jump goes, from the next instruction. Undefined for any other instruction. */
export function jumpDistance({ code, offset, imm }: Instruction): number | undefined {
  if (classOf(code) !== bpf.BPF_JMP && classOf(code) !== bpf.BPF_JMP32) return undefined;
  const operation = operationOf(code);
  if (operation === bpf.BPF_CALL || operation === bpf.BPF_EXIT || code === INDIRECT_JUMP)
    return undefined;
  return code === LONG_JUMP ? imm : offset;
}

export function isComparison(instruction: Instruction): boolean {
  const operation = operationOf(instruction.code);
  const isPlain = operation === bpf.BPF_JA || operation === bpf.BPF_JCOND;
  return jumpDistance(instruction) !== undefined && !isPlain;
}

/** Whether the next instruction can follow this one without a jump. */
export function fallsThrough(instruction: Instruction): boolean {
  const { code } = instruction;
  if (code === EXIT || code === INDIRECT_JUMP) return false;
  return jumpDistance(instruction) === undefined || operationOf(code) !== bpf.BPF_JA;
}

/** Whether `imm` is the distance to a function: one that is called, or passed as a callback. */
export function refersToFunction({ code, src }: Instruction): boolean {
  if (code === CALL) return src === bpf.BPF_PSEUDO_CALL;
  return code === LOAD_IMM64 && src === bpf.BPF_PSEUDO_FUNC;
}

/** Those of r0 to r9 that are in a set. */
export function numbersOf(registers: Registers): number[] {
  return Array.from({ length: FRAME_POINTER }, (_, number) => number).filter(
    (number) => registers & register(number),
  );
}
