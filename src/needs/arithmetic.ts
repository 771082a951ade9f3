// What an instruction makes of two known numbers. Each is 64 bits without a sign.

import { classOf, operationOf } from "../insn/disassemble";
import type { Instruction } from "../insn/instruction";
import * as bpf from "../uapi/bpf";

type Operation<Result> = (left: bigint, right: bigint, bits: number) => Result;

const signed = BigInt.asIntN;

const OPERATIONS: Readonly<Record<number, Operation<bigint>>> = {
  [bpf.BPF_MOV]: (_, right) => right,
  [bpf.BPF_ADD]: (left, right) => left + right,
  [bpf.BPF_SUB]: (left, right) => left - right,
  [bpf.BPF_MUL]: (left, right) => left * right,
  [bpf.BPF_AND]: (left, right) => left & right,
  [bpf.BPF_OR]: (left, right) => left | right,
  [bpf.BPF_XOR]: (left, right) => left ^ right,
  [bpf.BPF_LSH]: (left, right, bits) => left << (right % BigInt(bits)),
  [bpf.BPF_RSH]: (left, right, bits) => left >> (right % BigInt(bits)),
  [bpf.BPF_ARSH]: (left, right, bits) => signed(bits, left) >> (right % BigInt(bits)),
};

const COMPARISONS: Readonly<Record<number, Operation<boolean>>> = {
  [bpf.BPF_JEQ]: (left, right) => left === right,
  [bpf.BPF_JNE]: (left, right) => left !== right,
  [bpf.BPF_JSET]: (left, right) => (left & right) !== 0n,
  [bpf.BPF_JGT]: (left, right) => left > right,
  [bpf.BPF_JGE]: (left, right) => left >= right,
  [bpf.BPF_JLT]: (left, right) => left < right,
  [bpf.BPF_JLE]: (left, right) => left <= right,
  [bpf.BPF_JSGT]: (left, right, bits) => signed(bits, left) > signed(bits, right),
  [bpf.BPF_JSGE]: (left, right, bits) => signed(bits, left) >= signed(bits, right),
  [bpf.BPF_JSLT]: (left, right, bits) => signed(bits, left) < signed(bits, right),
  [bpf.BPF_JSLE]: (left, right, bits) => signed(bits, left) <= signed(bits, right),
};

function apply<Result>(
  operation: Operation<Result> | undefined,
  left: bigint,
  right: bigint,
  bits: number,
): Result | undefined {
  return operation?.(BigInt.asUintN(bits, left), BigInt.asUintN(bits, right), bits);
}

/** Undefined for what the verifier does not follow either, such as a division. */
export function compute(
  { code, offset }: Instruction,
  left: bigint,
  right: bigint,
): bigint | undefined {
  const bits = classOf(code) === bpf.BPF_ALU64 ? 64 : 32;
  const extended = operationOf(code) === bpf.BPF_MOV && offset >= 8 ? signed(offset, right) : right;
  const result = apply(OPERATIONS[operationOf(code)], left, extended, bits);
  return result === undefined ? undefined : BigInt.asUintN(bits, result);
}

/** Whether one operand makes the result 0, whatever the other is. */
export function absorbs({ code }: Instruction, known: bigint): boolean {
  const isAbsorbing = [bpf.BPF_AND, bpf.BPF_MUL].includes(operationOf(code));
  return isAbsorbing && BigInt.asUintN(classOf(code) === bpf.BPF_ALU64 ? 64 : 32, known) === 0n;
}

/** Numbers that between them bring about each outcome of a comparison with `known`. */
export function extremesFor(known: bigint): bigint[] {
  return [known, 0n, ...[31n, 63n].flatMap((bit) => [1n << bit, (1n << bit) - 1n]), -1n];
}

export function compare({ code }: Instruction, left: bigint, right: bigint): boolean {
  return (
    apply(COMPARISONS[operationOf(code)], left, right, classOf(code) === bpf.BPF_JMP ? 64 : 32) ??
    true
  );
}
