import {
  BPF_ADD,
  BPF_ALU,
  BPF_ALU64,
  BPF_ATOMIC,
  BPF_B,
  BPF_DW,
  BPF_END,
  BPF_EXIT,
  BPF_H,
  BPF_JA,
  BPF_JMP,
  BPF_K,
  BPF_LDX,
  BPF_MEM,
  BPF_MOV,
  BPF_ST,
  BPF_STX,
  BPF_TO_BE,
  BPF_W,
  BPF_X,
  bpf_func_id_names,
} from "../uapi/bpf";
import { CALL, encodeInstructions, type Instruction, LOAD_IMM64 } from "./instruction";

/** One statement of a program that tsbpf writes itself: one slot, or two. */
export type Statement = readonly Partial<Instruction>[];

export function assemble(...statements: Statement[]): Buffer {
  return encodeInstructions(statements.flat());
}

export function moveConstant(dst: number, imm: number): Statement {
  return [{ code: BPF_ALU64 | BPF_MOV | BPF_K, dst, imm }];
}

export function moveRegister(dst: number, src: number): Statement {
  return compute(BPF_MOV, dst, src);
}

/** `dst OPERATION= src` in 64 bits, where `operation` is BPF_ADD or one of its kind. */
export function compute(operation: number, dst: number, src: number): Statement {
  return [{ code: BPF_ALU64 | operation | BPF_X, dst, src }];
}

export function computeConstant(operation: number, dst: number, imm: number): Statement {
  return [{ code: BPF_ALU64 | operation | BPF_K, dst, imm }];
}

/** `dst = base + offset` */
export function pointTo(dst: number, base: number, offset: number): Statement {
  return [...moveRegister(dst, base), ...computeConstant(BPF_ADD, dst, offset)];
}

const SIZES = { 1: BPF_B, 2: BPF_H, 4: BPF_W, 8: BPF_DW };

export type AccessSize = keyof typeof SIZES;

export function load(size: AccessSize, dst: number, base: number, offset: number): Statement {
  return [{ code: BPF_LDX | BPF_MEM | SIZES[size], dst, src: base, offset }];
}

export function store(size: AccessSize, base: number, offset: number, src: number): Statement {
  return [{ code: BPF_STX | BPF_MEM | SIZES[size], dst: base, src, offset }];
}

export function storeConstant(
  size: AccessSize,
  base: number,
  offset: number,
  imm: number,
): Statement {
  return [{ code: BPF_ST | BPF_MEM | SIZES[size], dst: base, offset, imm }];
}

/** Between network order and the machine's. */
export function swapBytes(size: 2 | 4, dst: number): Statement {
  return [{ code: BPF_ALU | BPF_END | BPF_TO_BE, dst, imm: 8 * size }];
}

export function atomicAdd(size: 4 | 8, base: number, offset: number, src: number): Statement {
  return [{ code: BPF_STX | BPF_ATOMIC | SIZES[size], dst: base, src, offset, imm: BPF_ADD }];
}

/** Skips `offset` slots. */
export function jump(offset: number): Statement {
  return [{ code: BPF_JMP | BPF_JA, offset }];
}

/** Skips `offset` slots if `dst` compares so with `imm`; `comparison` is BPF_JEQ or one of its kind. */
export function jumpIf(comparison: number, dst: number, imm: number, offset: number): Statement {
  return [{ code: BPF_JMP | comparison | BPF_K, dst, imm, offset }];
}

/** `src` is a BPF_PSEUDO_* that says what the two halves mean, or 0 for a plain number. */
export function loadImm64(dst: number, src: number, low: number, high = 0): Statement {
  return [{ code: LOAD_IMM64, dst, src, imm: low }, { imm: high }];
}

/** By its name without `bpf_`. */
export function callHelper(name: string): Statement {
  return [{ code: CALL, imm: bpf_func_id_names.indexOf(name) }];
}

export const exit: Statement = [{ code: BPF_JMP | BPF_EXIT }];
