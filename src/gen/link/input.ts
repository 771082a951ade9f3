import { FormatError } from "../../base/errors";
import { Btf } from "../../btf/btf";
import { type BtfExt, parseBtfExt } from "../../btf/ext";
import { TypeRecords } from "../../btf/records";
import { ownTypes } from "../../btf/references";
import {
  type BtfType,
  type FuncType,
  LINKAGE_STATIC,
  type TypeId,
  type VarType,
} from "../../btf/types";
import { type ElfFile, type ElfSection, findSection, parseElf } from "../../elf/file";
import {
  type ElfRelocation,
  type ElfSymbol,
  readRelocations,
  readSymbols,
} from "../../elf/symbols";
import { INSTRUCTION_SIZE } from "../../insn/instruction";
import * as uapi from "../../uapi/elf";
import { EOPNOTSUPP } from "../../uapi/errno";
import { LinkerError, withinInput } from "./errors";

const SHT_LLVM_ADDRSIG = 0x6fff4c03;
const R_BPF_64_ABS64 = 2;
const R_BPF_64_ABS32 = 3;
const RELOCATION_TYPES = [uapi.R_BPF_64_64, uapi.R_BPF_64_32, R_BPF_64_ABS64, R_BPF_64_ABS32];
const BINDINGS = [uapi.STB_LOCAL, uapi.STB_GLOBAL, uapi.STB_WEAK];

/** Old compilers put externs in a data section of this name, which says nothing about them. */
export const UNPLACED_EXTERNS = ".extern";

/** A function or variable in BTF that other files can see. */
export interface GlobalType {
  readonly id: TypeId;
  /** The data section that lists it. */
  section?: string;
}

/** One checked object file, without what a linked object does not keep. */
export interface LinkInput {
  readonly name: string;
  readonly elf: ElfFile;
  /** Code and data. */
  readonly sections: readonly ElfSection[];
  /** Without the null symbol. */
  readonly symbols: readonly ElfSymbol[];
  /** By the section that they apply to. */
  readonly relocations: ReadonlyMap<ElfSection, readonly ElfRelocation[]>;
  readonly btf: Btf | undefined;
  /** Type 1 and those after it. */
  readonly types: readonly BtfType[];
  readonly ext: BtfExt | undefined;
  readonly globalTypes: ReadonlyMap<string, GlobalType>;
}

export function isGlobalType(type: BtfType): type is FuncType | VarType {
  return (type.kind === "func" || type.kind === "var") && type.linkage !== LINKAGE_STATIC;
}

export function isCode(section: ElfSection): boolean {
  return (section.flags & uapi.SHF_EXECINSTR) !== 0;
}

export function readLinkInput(name: string, bytes: Uint8Array): LinkInput {
  return withinInput(name, () => {
    const elf = parseElf(bytes);
    if (elf.type !== uapi.ET_REL || elf.machine !== uapi.EM_BPF || !elf.is64Bit) {
      const errno = elf.is64Bit ? EOPNOTSUPP : undefined;
      throw new LinkerError(name, `${name}: not a relocatable BPF object`, errno);
    }
    const [table, ...otherTables] = elf.sections.filter(({ type }) => type === uapi.SHT_SYMTAB);
    if (!table || otherTables.length > 0) throw new FormatError("it must have one symbol table");
    const symbols = readSymbols(elf, table);
    for (const symbol of symbols.slice(1)) checkSymbol(symbol, elf);
    const sections = elf.sections.slice(1).filter(isContent);
    const relocations = relocationsOf(elf, new Set(sections), symbols);
    return { name, elf, sections, symbols: symbols.slice(1), relocations, ...readTypes(elf) };
  });
}

function isContent(section: ElfSection): boolean {
  const { name, type, size, alignment } = section;
  const isTable = [uapi.SHT_STRTAB, uapi.SHT_SYMTAB, uapi.SHT_REL, SHT_LLVM_ADDRSIG].includes(type);
  if (isTable || /^\.debug_|^\.BTF(\.ext)?$/.test(name) || (name === ".text" && size === 0)) {
    return false;
  }
  if (name === "") throw new FormatError(`section ${section.index} has no name`);
  if (type !== uapi.SHT_PROGBITS && type !== uapi.SHT_NOBITS) {
    throw new FormatError(`section ${name} has the unknown type ${type}`);
  }
  if (alignment >= 2 ** 31 || (alignment & (alignment - 1)) !== 0) {
    throw new FormatError(`section ${name} cannot have an alignment of ${alignment}`);
  }
  if (isCode(section) && section.data.length % INSTRUCTION_SIZE !== 0) {
    throw new FormatError(`section ${name} ends inside an instruction`);
  }
  return true;
}

function checkSymbol(symbol: ElfSymbol, elf: ElfFile): void {
  const { name, binding, visibility, sectionIndex } = symbol;
  const refuse = (fault: string): never => {
    throw new FormatError(`symbol '${name}' ${fault}`);
  };
  if (!BINDINGS.includes(binding)) refuse(`has the unknown binding ${binding}`);
  if (visibility !== uapi.STV_DEFAULT && visibility !== uapi.STV_HIDDEN) {
    refuse("is neither of default visibility nor hidden");
  }
  if (sectionIndex === uapi.SHN_UNDEF && binding === uapi.STB_LOCAL)
    refuse("is local and undefined");
  if (sectionIndex < uapi.SHN_LORESERVE && sectionIndex >= elf.sections.length) {
    refuse(`is in the missing section ${sectionIndex}`);
  }
}

function relocationsOf(
  elf: ElfFile,
  content: ReadonlySet<ElfSection>,
  symbols: readonly ElfSymbol[],
): Map<ElfSection, ElfRelocation[]> {
  const bySection = new Map<ElfSection, ElfRelocation[]>();
  for (const table of elf.sections.filter(({ type }) => type === uapi.SHT_REL)) {
    const target = elf.sections[table.info];
    if (!target) throw new FormatError(`section ${table.name} applies to a missing section`);
    if (!content.has(target)) continue;
    const records = readRelocations(elf, table, symbols);
    for (const { type, offset } of records) {
      const isInside =
        offset < target.data.length && (!isCode(target) || offset % INSTRUCTION_SIZE === 0);
      if (isInside && RELOCATION_TYPES.includes(type)) continue;
      const fault = isInside ? `has type ${type}` : "is outside it or inside an instruction";
      throw new FormatError(`the relocation at ${offset} in ${target.name} ${fault}`);
    }
    bySection.set(target, (bySection.get(target) ?? []).concat(records));
  }
  return bySection;
}

function readTypes(elf: ElfFile): Pick<LinkInput, "btf" | "types" | "ext" | "globalTypes"> {
  const btfBytes = findSection(elf, ".BTF")?.data;
  const extBytes = findSection(elf, ".BTF.ext")?.data;
  const globalTypes = new Map<string, GlobalType>();
  if (!btfBytes) {
    if (extBytes) throw new FormatError("it has .BTF.ext but no .BTF");
    return { btf: undefined, types: [], ext: undefined, globalTypes };
  }
  const { btf } = new TypeRecords(new Btf(btfBytes));
  const types = ownTypes(btf);
  types.forEach((type, i) => {
    if (isGlobalType(type)) globalTypes.set(type.name, { id: i + 1 });
  });
  for (const [, { name, entries }] of btf.ofKind("datasec")) {
    for (const entry of name === UNPLACED_EXTERNS ? [] : entries) {
      const type = btf.type(entry.type);
      if (isGlobalType(type)) globalTypes.set(type.name, { id: entry.type, section: name });
    }
  }
  return { btf, types, ext: extBytes && parseBtfExt(extBytes, btf), globalTypes };
}

/** One input's word on a global name. */
export interface Declaration {
  readonly input: LinkInput;
  readonly btf: Btf;
  readonly symbol: ElfSymbol;
  readonly type: GlobalType;
}
