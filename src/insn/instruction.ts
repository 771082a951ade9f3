import { BPF_CALL, BPF_DW, BPF_IMM, BPF_JMP, BPF_LD } from "../uapi/bpf";

export const INSTRUCTION_SIZE = 8;

/** Loads a 64-bit constant. The next slot holds the upper half in its `imm`. */
export const LOAD_IMM64 = BPF_LD | BPF_IMM | BPF_DW;
export const CALL = BPF_JMP | BPF_CALL;

/** One 8-byte slot of a program. */
export interface Instruction {
  readonly code: number;
  readonly dst: number;
  readonly src: number;
  readonly offset: number;
  readonly imm: number;
}

export function instructionCount(code: Uint8Array): number {
  return code.length / INSTRUCTION_SIZE;
}

export function readInstruction(code: Buffer, index: number): Instruction {
  const at = index * INSTRUCTION_SIZE;
  if (at < 0 || at + INSTRUCTION_SIZE > code.length) {
    throw new RangeError(`there is no instruction ${index}`);
  }
  // Buffer's own methods check each access, which takes most of the time of a long listing.
  const byte = (offset: number): number => code[at + offset] as number;
  return {
    code: byte(0),
    dst: byte(1) & 0xf,
    src: byte(1) >> 4,
    offset: ((byte(2) << 16) | (byte(3) << 24)) >> 16,
    imm: byte(4) | (byte(5) << 8) | (byte(6) << 16) | (byte(7) << 24),
  };
}

/** Changes some fields of one instruction in place. */
export function patchInstruction(code: Buffer, index: number, change: Partial<Instruction>): void {
  const old = readInstruction(code, index);
  const { dst = old.dst, src = old.src, offset = old.offset, imm = old.imm } = change;
  if (offset !== (offset << 16) >> 16)
    throw new RangeError(`the offset ${offset} needs over 16 bits`);
  const opcode = change.code ?? old.code;
  const bytes = [
    opcode,
    dst | (src << 4),
    offset,
    offset >> 8,
    imm,
    imm >> 8,
    imm >> 16,
    imm >> 24,
  ];
  code.set(bytes, index * INSTRUCTION_SIZE);
}

/** Sets the constant of the LOAD_IMM64 at `index`. */
export function patchImm64(code: Buffer, index: number, value: bigint): void {
  patchInstruction(code, index, { imm: Number(BigInt.asIntN(32, value)) });
  patchInstruction(code, index + 1, { imm: Number(BigInt.asIntN(32, value >> 32n)) });
}

/** Fields left out are zero. */
export function encodeInstructions(instructions: readonly Partial<Instruction>[]): Buffer {
  const code = Buffer.alloc(instructions.length * INSTRUCTION_SIZE);
  for (const [index, instruction] of instructions.entries()) {
    patchInstruction(code, index, instruction);
  }
  return code;
}
