import { viewOf } from "../base/bytes";
import { FormatError } from "../base/errors";
import { type ElfFile, type ElfSection, stringAt } from "./file";

export interface ElfSymbol {
  readonly index: number;
  readonly name: string;
  /** STT_* */
  readonly type: number;
  /** STB_* */
  readonly binding: number;
  /** STV_* */
  readonly visibility: number;
  readonly sectionIndex: number;
  readonly value: number;
  readonly size: number;
}

export interface ElfRelocation {
  readonly offset: number;
  readonly type: number;
  readonly symbol: ElfSymbol;
}

const RELOCATION_SIZE = 16;

/** Reads a section of type SHT_SYMTAB or SHT_DYNSYM. */
export function readSymbols(elf: ElfFile, table: ElfSection): ElfSymbol[] {
  const { is64Bit, littleEndian } = elf;
  const view = viewOf(table.data);
  const word = (at: number): number =>
    is64Bit ? Number(view.getBigUint64(at, littleEndian)) : view.getUint32(at, littleEndian);
  const place = is64Bit
    ? { stride: 24, info: 4, value: 8, size: 16 }
    : { stride: 16, info: 12, value: 4, size: 8 };

  return mapEntries(table, place.stride, (at, index) => {
    const info = view.getUint8(at + place.info);
    return {
      index,
      name: stringAt(elf.sections[table.link], view.getUint32(at, littleEndian)),
      type: info & 0xf,
      binding: info >> 4,
      visibility: view.getUint8(at + place.info + 1) & 3,
      sectionIndex: view.getUint16(at + place.info + 2, littleEndian),
      value: word(at + place.value),
      size: word(at + place.size),
    };
  });
}

/** Reads a section of type SHT_REL in a 64-bit file, the only kind that BPF objects use. */
export function readRelocations(
  { littleEndian }: ElfFile,
  table: ElfSection,
  symbols: readonly ElfSymbol[],
): ElfRelocation[] {
  const view = viewOf(table.data);
  return mapEntries(table, RELOCATION_SIZE, (at) => {
    const symbolIndex = view.getUint32(at + (littleEndian ? 12 : 8), littleEndian);
    const symbol = symbols[symbolIndex];
    if (!symbol) {
      throw new FormatError(`section ${table.name} refers to the missing symbol ${symbolIndex}`);
    }
    return {
      offset: Number(view.getBigUint64(at, littleEndian)),
      type: view.getUint32(at + (littleEndian ? 8 : 12), littleEndian),
      symbol,
    };
  });
}

function mapEntries<T>(
  table: ElfSection,
  stride: number,
  read: (offset: number, index: number) => T,
): T[] {
  if (table.data.length % stride !== 0) {
    throw new FormatError(`section ${table.name} does not hold whole entries of ${stride} bytes`);
  }
  const entries: T[] = [];
  for (let at = 0; at < table.data.length; at += stride) entries.push(read(at, entries.length));
  return entries;
}
