import {
  BPF_PSEUDO_CALL,
  BPF_PSEUDO_FUNC,
  BPF_PSEUDO_MAP_FD,
  BPF_PSEUDO_MAP_IDX_VALUE,
  BPF_PSEUDO_MAP_VALUE,
  bpf_func_id_names,
} from "../uapi/bpf";
import { disassemble, type OperandNames, withSign } from "./disassemble";
import { INSTRUCTION_SIZE, type Instruction, instructionCount, LOAD_IMM64 } from "./instruction";
import { type SourceLine, sourceLineCursor } from "./source";

/** Where few instructions repeat, keeping more of them costs more than it saves. */
const MAX_CACHED = 4096;

/** A program's instructions as the verifier rewrote them, with what is known about them. */
export interface XlatedCode {
  readonly bytes: Buffer;
  /** The prototype of each function, by the index of its first instruction. It may be empty. */
  readonly prototypes: ReadonlyMap<number, string>;
  readonly lines: readonly SourceLine[];
  /** Where each function's machine code is: 0 if that is hidden, and none if it is interpreted. */
  readonly functionAddresses: readonly bigint[];
}

/** Names the kernel's addresses. It is asked only when a program has calls, since it may be slow. */
export interface KernelAddresses {
  /** The address from which calls to the kernel count, or 0 if it is hidden. */
  callBase(): bigint;
  nameAt(address: bigint): string | undefined;
}

export type ListedInstruction = {
  readonly index: number;
  /** Set where a function starts. */
  readonly prototype: string | undefined;
  /** Set where a line of source starts. */
  readonly source: SourceLine | undefined;
  readonly text: string;
};

export function slotsAt(bytes: Buffer, index: number): number {
  return bytes[index * INSTRUCTION_SIZE] === LOAD_IMM64 ? 2 : 1;
}

export function bytesAt(bytes: Buffer, index: number): Buffer {
  const start = index * INSTRUCTION_SIZE;
  return bytes.subarray(start, start + slotsAt(bytes, index) * INSTRUCTION_SIZE);
}

export function* listXlated(
  code: XlatedCode,
  kernel: KernelAddresses,
): Generator<ListedInstruction> {
  const { bytes, prototypes } = code;
  const textAt = cachingDisassembler(bytes, xlatedOperandNames(code, kernel));
  const lineAt = sourceLineCursor(code.lines);
  const count = instructionCount(bytes);
  for (let index = 0; index < count; index += slotsAt(bytes, index)) {
    yield {
      index,
      prototype: prototypes.get(index) || undefined,
      source: lineAt(index),
      text: textAt(index),
    };
  }
}

/** Unrolled and inlined code repeats its instructions, so each is spelled once. */
function cachingDisassembler(bytes: Buffer, names: OperandNames): (index: number) => string {
  const halves = new Int32Array(new Uint8Array(bytes).buffer);
  const known = new Map<number, Map<number, string>>();
  let room = MAX_CACHED;
  return (index) => {
    const head = halves[2 * index] as number;
    const imm = halves[2 * index + 1] as number;
    if ((head & 0xff) === LOAD_IMM64) return disassemble(bytes, index, names);
    const remembered = known.get(head)?.get(imm);
    if (remembered) return remembered;
    const text = disassemble(bytes, index, names);
    if (room-- > 0) known.set(head, (known.get(head) ?? new Map()).set(imm, text));
    return text;
  };
}

/** The kernel shows maps by id, its own functions by distance, and subprograms by number. */
export function xlatedOperandNames(code: XlatedCode, kernel: KernelAddresses): OperandNames {
  const named = (address: bigint): string => kernel.nameAt(address) ?? `0x${address.toString(16)}`;
  const kernelFunctions = new Map<number, string>();
  const kernelFunction = (distance: number): string => {
    let name = kernelFunctions.get(distance);
    if (name === undefined) {
      name = named(BigInt.asUintN(64, kernel.callBase() + BigInt(distance)));
      kernelFunctions.set(distance, name);
    }
    return name;
  };
  return {
    callee({ src, offset, imm }) {
      if (src === BPF_PSEUDO_CALL) {
        const distance = `pc${withSign(offset)}`;
        if (code.functionAddresses.length === 0) return distance;
        return `${distance}#${named(code.functionAddresses[imm] ?? 0n)}`;
      }
      // A helper that the verifier leaves to the JIT compiler keeps its number.
      const helper = src === 0 ? bpf_func_id_names[imm] : undefined;
      return `${helper ? `bpf_${helper}` : kernelFunction(imm)}#${imm}`;
    },
    wideConstant,
  };
}

function wideConstant({ src, imm }: Instruction, high: number): string {
  switch (src) {
    case BPF_PSEUDO_MAP_FD:
      return `map[id:${imm}]`;
    case BPF_PSEUDO_MAP_VALUE:
      return `map[id:${imm}][0]+${high}`;
    case BPF_PSEUDO_MAP_IDX_VALUE:
      return `map[idx:${imm}]+${high}`;
    case BPF_PSEUDO_FUNC:
      return `subprog[${withSign(imm)}]`;
    default: {
      const low = (imm >>> 0).toString(16);
      return high === 0 ? `0x${low}` : `0x${(high >>> 0).toString(16)}${low.padStart(8, "0")}`;
    }
  }
}
