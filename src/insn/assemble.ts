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
  BPF_JMP32,
  BPF_K,
  BPF_LDX,
  BPF_MEM,
  BPF_MOV,
  BPF_PSEUDO_CALL,
  BPF_PSEUDO_MAP_VALUE,
  BPF_ST,
  BPF_STX,
  BPF_TO_BE,
  BPF_W,
  BPF_X,
  bpf_func_id_names,
} from "../uapi/bpf";
import { CALL, encodeInstructions, type Instruction, LOAD_IMM64 } from "./instruction";

/** A place in a program. It may stand several times, as in a statement that is used again: a jump goes to the next, or else to the last. */
export class Label {
  readonly isLabel = true;
}

export interface Slot extends Partial<Instruction> {
  /** Where it jumps, or the function that it calls. */
  readonly to?: Label;
  /** It is to get the fd of a map that is made later. */
  readonly loadsOwnMap?: true;
}

/** A piece of a program that tsbpf writes itself. */
export type Statement = readonly (Slot | Label)[];

export function assemble(...statements: Statement[]): Buffer {
  return encodeInstructions(resolve(statements.flat()));
}

/** The slots of a statement, with distances in place of labels. */
export function resolve(statement: Statement): Slot[] {
  const [slots, places] = [[] as Slot[], new Map<Label, number[]>()];
  for (const it of statement) {
    if (it instanceof Label) places.get(it)?.push(slots.length) ?? places.set(it, [slots.length]);
    else slots.push(it);
  }
  return slots.map((slot, index) => {
    if (!slot.to) return slot;
    const ahead = places.get(slot.to) ?? [];
    while (ahead.length > 1 && (ahead[0] as number) <= index) ahead.shift();
    if (ahead[0] === undefined) throw new RangeError(`the jump at ${index} has no label`);
    return { ...slot, [slot.code === CALL ? "imm" : "offset"]: ahead[0] - index - 1 };
  });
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

export function jump(to: Label): Statement {
  return [{ code: BPF_JMP | BPF_JA, to }];
}

/** `comparison` is BPF_JEQ or one of its kind. */
export function jumpIf(comparison: number, dst: number, imm: number, to: Label): Statement {
  return [{ code: BPF_JMP | comparison | BPF_K, dst, imm, to }];
}

/** Compares only the low 32 bits. */
export function jumpIf32(comparison: number, dst: number, imm: number, to: Label): Statement {
  return [{ code: BPF_JMP32 | comparison | BPF_K, dst, imm: imm | 0, to }];
}

export function jumpIfRegisters(
  comparison: number,
  dst: number,
  src: number,
  to: Label,
): Statement {
  return [{ code: BPF_JMP | comparison | BPF_X, dst, src, to }];
}

/** Runs `body` unless the register compares so with the number. */
export function unless(
  [register, comparison, number]: readonly [number, number, number],
  ...body: Statement[]
): Statement {
  const end = new Label();
  return [...jumpIf(comparison, register, number, end), ...body.flat(), end];
}

export function callFunction(to: Label): Statement {
  return [{ code: CALL, src: BPF_PSEUDO_CALL, to }];
}

/** Points a register into the one value of the map that the author of an edit makes. */
export function ownValue(dst: number, offset = 0): Statement {
  return [{ code: LOAD_IMM64, dst, src: BPF_PSEUDO_MAP_VALUE, loadsOwnMap: true }, { imm: offset }];
}

export function loadNumber(dst: number, value: bigint): Statement {
  const half = (it: bigint): number => Number(BigInt.asIntN(32, it));
  return loadImm64(dst, 0, half(value), half(value >> 32n));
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
