import {
  CALL,
  instructionCount,
  LOAD_IMM64,
  patchInstruction,
  readInstruction,
} from "../insn/instruction";
import type { FunctionSpec } from "../spec/types";

/** A function's own copy of its instructions, while they are being relocated. */
export class Draft {
  readonly code: Buffer;
  /** Why each poisoned instruction must not run, by its index. */
  readonly poisoned = new Map<number, string>();

  constructor(readonly spec: FunctionSpec) {
    this.code = Buffer.from(spec.code);
  }

  /**
   * Turns an instruction into a call to a helper that does not exist. The verifier then accepts the
   * program only if the instruction is unreachable. The numbers are libbpf's, so that tags agree.
   */
  poison(index: number, helper: number, reason: string): void {
    const isWide = readInstruction(this.code, index).code === LOAD_IMM64;
    const end = Math.min(index + (isWide ? 2 : 1), instructionCount(this.code));
    for (let slot = index; slot < end; slot++) {
      patchInstruction(this.code, slot, { code: CALL, dst: 0, src: 0, offset: 0, imm: helper });
    }
    this.poisoned.set(index, reason);
  }
}
