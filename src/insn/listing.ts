import * as asm from "./assemble";

export { Label } from "./assemble";

/** Collects the statements of a program that is written in many places. */
export class Listing {
  private readonly statements: asm.Statement[] = [];

  add(...statements: asm.Statement[]): void {
    this.statements.push(...statements);
  }

  /** Makes the next statement the label's place. */
  mark(label: asm.Label): void {
    this.add([label]);
  }

  goto(label: asm.Label): void {
    this.add(asm.jump(label));
  }

  gotoIf(comparison: number, register: number, imm: number, label: asm.Label): void {
    this.add(asm.jumpIf(comparison, register, imm, label));
  }

  gotoIf32(comparison: number, register: number, imm: number, label: asm.Label): void {
    this.add(asm.jumpIf32(comparison, register, imm, label));
  }

  gotoIfRegisters(comparison: number, left: number, right: number, label: asm.Label): void {
    this.add(asm.jumpIfRegisters(comparison, left, right, label));
  }

  encode(): Buffer {
    return asm.assemble(this.statements.flat());
  }
}
