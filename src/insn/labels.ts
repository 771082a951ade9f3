import { BPF_JA, BPF_JMP, BPF_JMP32, BPF_K, BPF_X } from "../uapi/bpf";
import type { Statement } from "./assemble";
import { encodeInstructions, type Instruction } from "./instruction";

/** A place in a program, which jumps may name before it is known. */
export class Label {
  position: number | undefined;
}

/** Collects statements, and works out the distances of the jumps between them. */
export class Listing {
  private readonly instructions: Partial<Instruction>[] = [];
  private readonly jumps = new Map<number, Label>();

  add(...statements: Statement[]): void {
    this.instructions.push(...statements.flat());
  }

  /** Makes the next statement the label's place. */
  mark(label: Label): void {
    label.position = this.instructions.length;
  }

  goto(label: Label): void {
    this.jumpTo(label, { code: BPF_JMP | BPF_JA });
  }

  /** Jumps if the low 32 bits of `register` compare so with a constant; `comparison` is BPF_JEQ or one of its kind. */
  gotoIf32(comparison: number, register: number, imm: number, label: Label): void {
    this.jumpTo(label, { code: BPF_JMP32 | comparison | BPF_K, dst: register, imm: imm | 0 });
  }

  gotoIf(comparison: number, register: number, imm: number, label: Label): void {
    this.jumpTo(label, { code: BPF_JMP | comparison | BPF_K, dst: register, imm });
  }

  gotoIfRegisters(comparison: number, left: number, right: number, label: Label): void {
    this.jumpTo(label, { code: BPF_JMP | comparison | BPF_X, dst: left, src: right });
  }

  encode(): Buffer {
    return encodeInstructions(
      this.instructions.map((instruction, index) => {
        const position = this.jumps.get(index)?.position;
        return position === undefined
          ? instruction
          : { ...instruction, offset: position - index - 1 };
      }),
    );
  }

  private jumpTo(label: Label, instruction: Partial<Instruction>): void {
    this.jumps.set(this.instructions.push(instruction) - 1, label);
  }
}
