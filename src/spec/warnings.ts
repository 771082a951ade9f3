// What loads without complaint, and then does not do what its source says.

import type { Btf } from "../btf/btf";
import { type ElfSection, findSection } from "../elf/file";
import { INDIRECT_CALL } from "../insn/effects";
import { instructionCount, readInstruction } from "../insn/instruction";
import { globalsIn } from "./data-maps";
import type { ObjectSource } from "./source";
import type { FunctionSpec } from "./types";

export const INSTEAD_OF_POINTERS =
  "Store the data itself, such as an array of char arrays, or an index";

const NAMES_SHOWN = 5;
const JUMP_ALWAYS = 0x05;
const LOAD_DOUBLE_WORD = 0x79;
const STORE_DOUBLE_WORD = 0x7b;

export function objectWarnings(source: ObjectSource, btf: Btf | undefined): string[] {
  return [
    ...source.elf.sections.flatMap((it) => unappliedPointers(source, it)),
    ...lostCoreRelocations(source, btf),
  ];
}

function unappliedPointers(source: ObjectSource, section: ElfSection): string[] {
  const relocations = globalsIn(section) ? source.relocationsOf(section) : [];
  if (relocations.length === 0) return [];
  const names = source
    .symbolsIn(section.index)
    .filter(
      ({ name, value, size }) =>
        name && relocations.some(({ offset }) => offset >= value && offset < value + size),
    )
    .slice(0, NAMES_SHOWN)
    .map(({ name }) => `'${name}'`);
  const place = names.length > 0 ? `${names.join(", ")} (${section.name})` : section.name;
  return [
    `the pointers in ${place} are not relocated, so they point nowhere: BPF has no addresses in global data. ${INSTEAD_OF_POINTERS}`,
  ];
}

function lostCoreRelocations({ elf }: ObjectSource, btf: Btf | undefined): string[] {
  const hasExt = findSection(elf, ".BTF.ext") !== undefined;
  // GCC writes .BTF.ext only when it is asked for CO-RE.
  const isGcc = findSection(elf, ".comment")?.data.includes("GCC");
  const lacksExt = btf && !hasExt && !isGcc && [...btf.ofKind("func")].length > 0;
  if (!lacksExt && (btf || !hasExt)) return [];
  return [
    `the section ${btf ? ".BTF.ext" : ".BTF"} has been removed, so no CO-RE relocation is applied, and kernel structs are read at the offsets that were compiled in; strip with llvm-strip -g, which keeps it`,
  ];
}

/** Without optimisation, clang keeps the context on the stack, jumps to the very next instruction, and calls helpers through a register. */
export function looksUnoptimised({ code }: FunctionSpec): boolean {
  let signs = 0;
  for (let index = 0; index < instructionCount(code); index++) {
    const { code: opcode, offset, dst, src } = readInstruction(code, index);
    const spillsContext = index === 0 && opcode === STORE_DOUBLE_WORD && dst === 10 && src === 1;
    const reloadsIt = index === 1 && signs === 1 && opcode === LOAD_DOUBLE_WORD && src === 10;
    if (
      spillsContext ||
      reloadsIt ||
      opcode === INDIRECT_CALL ||
      (opcode === JUMP_ALWAYS && offset === 0)
    )
      signs++;
  }
  return signs >= 2;
}
