import type { Btf } from "../btf/btf";
import type { BtfBuilder } from "../btf/builder";
import { findSection } from "../elf/file";
import { INSTRUCTION_SIZE, readInstruction } from "../insn/instruction";
import { BTF_INT_CHAR, BTF_INT_SIGNED } from "../uapi/btf";
import type { CodeSection } from "./functions";
import type { ObjectSource } from "./source";

/**
 * The assembler of binutils 2.40, which Debian 12's gcc-bpf uses, adds a symbol's value into the
 * instruction as well. An object does not name its assembler, so its instructions must show that.
 */
export function addendsHoldSymbolValues(
  source: ObjectSource,
  code: readonly CodeSection[],
): boolean {
  const producer = findSection(source.elf, ".comment")?.data.toString("latin1");
  if (!producer || !/GCC: .* 1[0-3]\.\d+\.\d/.test(producer)) return false;
  return code.every(({ section }) =>
    source.relocationsOf(section).every(({ offset, symbol }) => {
      const index = offset / INSTRUCTION_SIZE;
      if (!Number.isInteger(index) || offset + INSTRUCTION_SIZE > section.data.length) return false;
      // A call's own addend is -1.
      return readInstruction(section.data, index).imm >= symbol.value - 1;
    }),
  );
}

/** GCC 12 writes two things that the kernel refuses, and with them the whole BTF. */
export function repairGccTypes(btf: Btf, builder: BtfBuilder): void {
  for (const [id, type] of btf.ofKind("int")) {
    if (type.encoding & BTF_INT_CHAR && type.encoding & BTF_INT_SIGNED) {
      builder.replace(id, { ...type, encoding: BTF_INT_SIGNED });
    }
  }
  for (const [id, { name }] of btf.ofKind("func")) {
    if (!name) builder.replace(id, { kind: "const", name, type: 0 });
  }
}
