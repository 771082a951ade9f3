import * as bpf from "../uapi/bpf";
import { type Instruction, instructionCount, LOAD_IMM64, readInstruction } from "./instruction";

/** Spells the operands that stand for something outside the code. */
export interface OperandNames {
  /** What follows `call `. */
  callee(call: Instruction): string;
  /** The constant of a LOAD_IMM64, whose upper half is `high`. */
  wideConstant(load: Instruction, high: number): string;
}

// These two exist only inside the kernel, which shows them in verified programs.
const MODE_NOSPEC = 0xc0;
export const OFFSET_PERCPU_ADDRESS = -1;
const OFFSET_SIGNED_DIVISION = 1;

const ARITHMETIC: Readonly<Record<number, string>> = {
  [bpf.BPF_ADD]: "+=",
  [bpf.BPF_SUB]: "-=",
  [bpf.BPF_MUL]: "*=",
  [bpf.BPF_DIV]: "/=",
  [bpf.BPF_OR]: "|=",
  [bpf.BPF_AND]: "&=",
  [bpf.BPF_LSH]: "<<=",
  [bpf.BPF_RSH]: ">>=",
  [bpf.BPF_MOD]: "%=",
  [bpf.BPF_XOR]: "^=",
  [bpf.BPF_MOV]: "=",
  [bpf.BPF_ARSH]: "s>>=",
};

const ATOMIC_ARITHMETIC: Readonly<Record<number, string>> = {
  [bpf.BPF_ADD]: "add",
  [bpf.BPF_AND]: "and",
  [bpf.BPF_OR]: "or",
  [bpf.BPF_XOR]: "xor",
};

const COMPARISONS: Readonly<Record<number, string>> = {
  [bpf.BPF_JEQ]: "==",
  [bpf.BPF_JGT]: ">",
  [bpf.BPF_JLT]: "<",
  [bpf.BPF_JGE]: ">=",
  [bpf.BPF_JLE]: "<=",
  [bpf.BPF_JSET]: "&",
  [bpf.BPF_JNE]: "!=",
  [bpf.BPF_JSGT]: "s>",
  [bpf.BPF_JSLT]: "s<",
  [bpf.BPF_JSGE]: "s>=",
  [bpf.BPF_JSLE]: "s<=",
};

/** By the two size bits of a load or store. */
const ACCESS_BITS = [32, 16, 8, 64];

export const classOf = (code: number): number => code & 0x07;
export const operationOf = (code: number): number => code & 0xf0;
const modeOf = (code: number): number => code & 0xe0;
const bitsOf = (code: number): number | undefined => ACCESS_BITS[(code >> 3) & 3];

export function withSign(value: number): string {
  return value < 0 ? `${value}` : `+${value}`;
}

/** The instruction at `index` in the verifier's notation: `(b7) r0 = 1`. */
export function disassemble(code: Buffer, index: number, names: OperandNames): string {
  const instruction = readInstruction(code, index);
  const opcode = instruction.code.toString(16).padStart(2, "0");
  const isWide = instruction.code === LOAD_IMM64 && index + 1 < instructionCount(code);
  const text = isWide
    ? `r${instruction.dst} = ${names.wideConstant(instruction, readInstruction(code, index + 1).imm)}`
    : statement(instruction, names);
  if (text !== undefined) return `(${opcode}) ${text}`;
  return `BUG_${["ld_", "ldx_", "st_"][classOf(instruction.code)] ?? ""}${opcode}`;
}

function statement(instruction: Instruction, names: OperandNames): string | undefined {
  switch (classOf(instruction.code)) {
    case bpf.BPF_ALU:
      return arithmetic(instruction, "w");
    case bpf.BPF_ALU64:
      return arithmetic(instruction, "r");
    case bpf.BPF_JMP32:
      return jump(instruction, "w", names);
    case bpf.BPF_JMP:
      return jump(instruction, "r", names);
    default:
      return memoryAccess(instruction);
  }
}

/** Registers are `r` in full, and `w` as their lower halves. */
type Width = "r" | "w";

function arithmetic({ code, dst, src, offset, imm }: Instruction, r: Width): string | undefined {
  const operation = operationOf(code);
  const fromRegister = (code & bpf.BPF_X) !== 0;
  if (operation === bpf.BPF_NEG) return `${r}${dst} = -${r}${dst}`;
  if (operation === bpf.BPF_END) {
    const order = code & bpf.BPF_TO_BE ? "be" : "le";
    return `r${dst} = ${r === "r" ? "bswap" : order}${imm} r${dst}`;
  }
  if (operation === bpf.BPF_MOV && fromRegister && offset !== 0) {
    if (offset === bpf.BPF_ADDR_SPACE_CAST) {
      return `r${dst} = addr_space_cast(r${src}, ${imm >>> 16}, ${imm & 0xffff})`;
    }
    if (offset === OFFSET_PERCPU_ADDRESS) return `r${dst} = &(void __percpu *)(r${src})`;
    return `${r}${dst} = (s${offset})${r}${src}`;
  }
  const operator = ARITHMETIC[operation];
  const divides = operation === bpf.BPF_DIV || operation === bpf.BPF_MOD;
  const sign = divides && offset === OFFSET_SIGNED_DIVISION ? "s" : "";
  return operator && `${r}${dst} ${sign}${operator} ${fromRegister ? r + src : imm}`;
}

function jump(instruction: Instruction, r: Width, names: OperandNames): string | undefined {
  const { code, dst, src, offset, imm } = instruction;
  const fromRegister = (code & bpf.BPF_X) !== 0;
  switch (operationOf(code)) {
    case bpf.BPF_CALL:
      // Before version 19, clang has the register in the constant.
      return fromRegister ? `callx r${dst || imm}` : `call ${names.callee(instruction)}`;
    case bpf.BPF_EXIT:
      return "exit";
    case bpf.BPF_JCOND:
      return `may_goto pc${withSign(offset)}`;
    case bpf.BPF_JA:
      if (fromRegister) return `gotox r${dst}`;
      return r === "w" ? `gotol pc${withSign(imm)}` : `goto pc${withSign(offset)}`;
    default: {
      const comparison = COMPARISONS[operationOf(code)];
      const other = fromRegister ? r + src : `0x${(imm >>> 0).toString(16)}`;
      return comparison && `if ${r}${dst} ${comparison} ${other} goto pc${withSign(offset)}`;
    }
  }
}

function pointer({ code, offset }: Instruction, base: number, sign = "u"): string {
  return `(${sign}${bitsOf(code)} *)(r${base} ${withSign(offset)})`;
}

function memoryAccess(instruction: Instruction): string | undefined {
  const { code, dst, src, imm } = instruction;
  switch (classOf(code) | modeOf(code)) {
    case bpf.BPF_LDX | bpf.BPF_MEM:
      return `r${dst} = *${pointer(instruction, src)}`;
    case bpf.BPF_LDX | bpf.BPF_MEMSX:
      return `r${dst} = *${pointer(instruction, src, "s")}`;
    case bpf.BPF_STX | bpf.BPF_MEM:
      return `*${pointer(instruction, dst)} = r${src}`;
    case bpf.BPF_ST | bpf.BPF_MEM:
      return `*${pointer(instruction, dst)} = ${imm}`;
    case bpf.BPF_STX | bpf.BPF_ATOMIC:
      return atomic(instruction);
    case bpf.BPF_ST | MODE_NOSPEC:
      return "nospec";
    case bpf.BPF_LD | bpf.BPF_ABS:
      return `r0 = *(u${bitsOf(code)} *)skb[${imm}]`;
    case bpf.BPF_LD | bpf.BPF_IND:
      return `r0 = *(u${bitsOf(code)} *)skb[r${src} + ${imm}]`;
    default:
      return undefined;
  }
}

function atomic(instruction: Instruction): string | undefined {
  const { code, dst, src, imm } = instruction;
  const family = bitsOf(code) === 64 ? "atomic64" : "atomic";
  const target = pointer(instruction, dst);
  switch (imm) {
    case bpf.BPF_XCHG:
      return `r${src} = ${family}_xchg(${target}, r${src})`;
    case bpf.BPF_CMPXCHG:
      return `r0 = ${family}_cmpxchg(${target}, r0, r${src})`;
    case bpf.BPF_LOAD_ACQ:
      return `r${dst} = load_acquire(${pointer(instruction, src)})`;
    case bpf.BPF_STORE_REL:
      return `store_release(${target}, r${src})`;
    default: {
      const name = ATOMIC_ARITHMETIC[imm & ~bpf.BPF_FETCH];
      if (name === undefined) return undefined;
      if (imm & bpf.BPF_FETCH) return `r${src} = ${family}_fetch_${name}(${target}, r${src})`;
      return `lock *${target} ${ARITHMETIC[imm]} r${src}`;
    }
  }
}
