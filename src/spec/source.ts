import { FormatError, NumberedFormatError } from "../base/errors";
import { type ElfFile, type ElfSection, parseElf } from "../elf/file";
import { type ElfRelocation, type ElfSymbol, readRelocations, readSymbols } from "../elf/symbols";
import {
  EM_BPF,
  EM_NONE,
  ET_REL,
  SHT_REL,
  SHT_SYMTAB,
  STV_HIDDEN,
  STV_INTERNAL,
} from "../uapi/elf";
import { ENOENT } from "../uapi/errno";

const HOST_MACHINES: Readonly<Record<number, string>> = { 62: "x86-64", 183: "arm64" };

/** An ELF file that has been checked to be a BPF object for this machine. */
export class ObjectSource {
  readonly elf: ElfFile;
  readonly symbols: readonly ElfSymbol[];
  private readonly symbolsBySection = new Map<number, ElfSymbol[]>();
  private readonly relocationTables = new Map<number, ElfSection[]>();

  constructor(
    readonly bytes: Uint8Array,
    anyByteOrder = false,
  ) {
    this.elf = parseElf(bytes);
    const { is64Bit, littleEndian, type, machine, sections } = this.elf;
    // Compilers from before BPF had a machine number wrote 0.
    if (machine !== EM_BPF && machine !== EM_NONE) {
      const name = HOST_MACHINES[machine] ?? `machine ${machine}`;
      throw new FormatError(
        `not a BPF object: it is an ELF file for ${name}; compile with --target=bpf`,
      );
    }
    if (!is64Bit || type !== ET_REL) {
      throw new FormatError("not a BPF object: it is not a 64-bit relocatable ELF file");
    }
    if (!littleEndian && !anyByteOrder) {
      throw new FormatError("the object is big-endian; compile it with --target=bpfel");
    }
    const table = sections.find((section) => section.type === SHT_SYMTAB);
    if (!table)
      throw new NumberedFormatError(
        "the object has no symbol table; was it stripped? Only llvm-strip -g keeps what a loader needs",
        ENOENT,
      );
    this.symbols = readSymbols(this.elf, table);
    for (const symbol of this.symbols) append(this.symbolsBySection, symbol.sectionIndex, symbol);
    for (const section of sections) {
      if (section.type === SHT_REL) append(this.relocationTables, section.info, section);
    }
  }

  symbolsIn(sectionIndex: number): readonly ElfSymbol[] {
    return this.symbolsBySection.get(sectionIndex) ?? [];
  }

  relocationsOf({ index }: ElfSection): ElfRelocation[] {
    const tables = this.relocationTables.get(index) ?? [];
    return tables.flatMap((table) => readRelocations(this.elf, table, this.symbols));
  }
}

/** A hidden symbol is global only for linking. To the kernel it is static. */
export function isHidden({ visibility }: ElfSymbol): boolean {
  return visibility === STV_HIDDEN || visibility === STV_INTERNAL;
}

function append<T>(lists: Map<number, T[]>, key: number, item: T): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

export function missingBtf(subject: string): FormatError {
  return new NumberedFormatError(
    `${subject} needs BTF; compile with -g, and keep the section .BTF`,
    ENOENT,
  );
}
