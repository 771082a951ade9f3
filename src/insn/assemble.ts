import { BPF_ALU64, BPF_EXIT, BPF_JMP, BPF_K, BPF_MOV } from "../uapi/bpf";
import { CALL, encodeInstructions, type Instruction, LOAD_IMM64 } from "./instruction";

/** One statement of a program that tsbpf writes itself: one slot, or two. */
export type Statement = readonly Partial<Instruction>[];

export function assemble(...statements: Statement[]): Buffer {
  return encodeInstructions(statements.flat());
}

export function moveConstant(dst: number, imm: number): Statement {
  return [{ code: BPF_ALU64 | BPF_MOV | BPF_K, dst, imm }];
}

/** `src` is a BPF_PSEUDO_* that says what the two halves mean, or 0 for a plain number. */
export function loadImm64(dst: number, src: number, low: number, high = 0): Statement {
  return [{ code: LOAD_IMM64, dst, src, imm: low }, { imm: high }];
}

export function callHelper(helper: number): Statement {
  return [{ code: CALL, imm: helper }];
}

export const exit: Statement = [{ code: BPF_JMP | BPF_EXIT }];
