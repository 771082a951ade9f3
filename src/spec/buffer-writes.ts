import {
  CALL,
  type Instruction,
  instructionCount,
  LOAD_IMM64,
  readInstruction,
} from "../insn/instruction";
import {
  BPF_ALU,
  BPF_ALU64,
  BPF_JMP,
  BPF_JMP32,
  BPF_LDX,
  BPF_MOV,
  BPF_X,
  bpf_func_id_names,
} from "../uapi/bpf";
import type { FunctionSpec } from "./types";

/** A call with which a program puts a record into a ring or perf buffer. */
export interface BufferWrite {
  /** The instruction. */
  readonly index: number;
  /** Whether a failure is a NULL, and not a negative number. */
  readonly givesPointer: boolean;
  /** An index into the object's maps. Undefined, like `size`, where the code before the call does not show it. */
  readonly map: number | undefined;
  readonly size: number | undefined;
}

/** The registers of the arguments, by helper. */
const HELPERS: Readonly<Record<string, { readonly map: number; readonly size: number }>> = {
  perf_event_output: { map: 2, size: 5 },
  skb_output: { map: 2, size: 5 },
  xdp_output: { map: 2, size: 5 },
  ringbuf_output: { map: 1, size: 3 },
  ringbuf_reserve: { map: 1, size: 2 },
  ringbuf_reserve_dynptr: { map: 1, size: 2 },
};

const CLASS_MASK = 0x07;
const MOVES = [BPF_ALU64 | BPF_MOV, BPF_ALU | BPF_MOV];
const LAST_ARGUMENT = 5;

type Known = { readonly map: number } | { readonly constant: number };

/** Follows constants and maps through registers, within each stretch of code that no jump leads into. */
export function bufferWrites({ code, references }: FunctionSpec): BufferWrite[] {
  const instructions = Array.from({ length: instructionCount(code) }, (_, i) =>
    readInstruction(code, i),
  );
  const maps = new Map(references.flatMap((it) => (it.kind === "map" ? [[it.index, it.map]] : [])));
  const isJump = ({ code }: Instruction): boolean =>
    [BPF_JMP, BPF_JMP32].includes(code & CLASS_MASK) && code !== CALL;
  const targets = new Set(
    instructions.flatMap((it, i) => (isJump(it) && it.offset !== 0 ? i + 1 + it.offset : [])),
  );
  const registers = new Map<number, Known | undefined>();
  const writes: BufferWrite[] = [];
  for (const [index, { code, dst, src, imm }] of instructions.entries()) {
    if (targets.has(index)) registers.clear();
    if (code === CALL) {
      const name = src === 0 ? (bpf_func_id_names[imm] ?? "") : "";
      const helper = HELPERS[name];
      if (helper) {
        const [map, size] = [registers.get(helper.map), registers.get(helper.size)];
        writes.push({
          index,
          givesPointer: name === "ringbuf_reserve",
          map: map && "map" in map ? map.map : undefined,
          size: size && "constant" in size ? size.constant : undefined,
        });
      }
      for (let register = 0; register <= LAST_ARGUMENT; register++) registers.delete(register);
    } else if (code === LOAD_IMM64) {
      const map = maps.get(index);
      registers.set(dst, map === undefined ? map : { map });
    } else if (MOVES.includes(code & ~BPF_X)) {
      registers.set(dst, code & BPF_X ? registers.get(src) : { constant: imm });
    } else if ([BPF_ALU, BPF_ALU64, BPF_LDX].includes(code & CLASS_MASK)) {
      registers.delete(dst);
    }
  }
  return writes;
}
