import * as bpf from "../uapi/bpf";
import { classOf } from "./disassemble";
import { effectsOf, FRAME_POINTER, numbersOf } from "./effects";
import { LOAD_IMM64, readInstruction } from "./instruction";

const KEY_ARGUMENT = 2;
const WORD = bpf.BPF_MEM | bpf.BPF_W;

/** The 32-bit constant at which a call's second argument points, if the straight code from `start` puts one on the stack. */
export function constantKey(code: Buffer, start: number, call: number): number | undefined {
  /** By register, or by the negative offset of a word of the stack. */
  const constants = new Map<number, number | undefined>();
  const addresses = new Map<number, number | undefined>([[FRAME_POINTER, 0]]);
  for (let index = start; index < call; index++) {
    const instruction = readInstruction(code, index);
    const { code: opcode, dst, src, imm, offset } = instruction;
    const [constant, address] = [constants.get(src), addresses.get(src)];
    const base = addresses.get(dst);
    if (classOf(opcode) === bpf.BPF_ST || classOf(opcode) === bpf.BPF_STX) {
      const isDirect = dst === FRAME_POINTER;
      // Any other pointer may lead into the stack.
      for (const at of constants.keys())
        if (at < 0 && (!isDirect || (at > offset - 4 && at < offset + 8))) constants.delete(at);
      if (isDirect && opcode === (bpf.BPF_ST | WORD)) constants.set(offset, imm);
      if (isDirect && opcode === (bpf.BPF_STX | WORD)) constants.set(offset, constant);
    }
    for (const register of numbersOf(effectsOf(instruction).writes)) {
      constants.delete(register);
      addresses.delete(register);
    }
    if (opcode === (bpf.BPF_ALU64 | bpf.BPF_MOV) || opcode === (bpf.BPF_ALU | bpf.BPF_MOV))
      constants.set(dst, imm);
    else if (opcode === (bpf.BPF_ALU64 | bpf.BPF_MOV | bpf.BPF_X)) addresses.set(dst, address);
    else if (opcode === (bpf.BPF_ALU64 | bpf.BPF_ADD) && base !== undefined)
      addresses.set(dst, base + imm);
    else if (opcode === LOAD_IMM64) index++;
  }
  const slot = addresses.get(KEY_ARGUMENT) ?? 0;
  const key = slot < 0 ? constants.get(slot) : undefined;
  return key === undefined ? key : key >>> 0;
}
