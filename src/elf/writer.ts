import { roundUp, viewOf } from "../base/bytes";
import { FormatError } from "../base/errors";
import { MAX_FILE_BYTES } from "../base/limits";
import * as elf from "../uapi/elf";
import { StringTable } from "./string-table";

export interface NewSection {
  readonly name: string;
  readonly type: number;
  readonly flags: number;
  readonly alignment: number;
  readonly entrySize: number;
  readonly size: number;
  /** Laid into the section, which is otherwise zeroes. */
  readonly pieces: readonly { readonly offset: number; readonly data: Uint8Array }[];
}

export interface NewSymbol {
  readonly name: string;
  readonly type: number;
  readonly binding: number;
  readonly visibility: number;
  /** A section, or SHN_UNDEF or another special index. */
  readonly section: NewSection | number;
  readonly value: number;
  readonly size: number;
}

export interface NewRelocation {
  readonly offset: number;
  readonly type: number;
  readonly symbol: NewSymbol;
}

/** A 64-bit relocatable BPF object. */
export interface NewObject {
  readonly littleEndian: boolean;
  readonly sections: readonly NewSection[];
  readonly symbols: readonly NewSymbol[];
  /** By the section that they apply to. */
  readonly relocations: ReadonlyMap<NewSection, readonly NewRelocation[]>;
  /** Sections without symbols or relocations, which come last. */
  readonly metadata: ReadonlyMap<string, Uint8Array>;
}

type LinkedSection = NewSection & { readonly link?: number; readonly info?: number };

const HEADER_SIZE = 64;
const SYMBOL_SIZE = 24;
const RELOCATION_SIZE = 16;
const WORD = 8;
const STRINGS_INDEX = 1;
const SYMBOLS_INDEX = 2;

/** The file has the order and padding that libbpf's linker gives one, so builds are reproducible. */
export function encodeElf(object: NewObject): Buffer {
  const { littleEndian, sections, symbols, relocations, metadata } = object;
  const sectionIndexes = new Map(sections.map((section, i) => [section, SYMBOLS_INDEX + 1 + i]));
  const symbolIndexes = new Map(symbols.map((symbol, i) => [symbol, 1 + i]));
  const strings = new StringTable();
  for (const name of [".strtab", ".symtab"]) strings.add(name);
  for (const { name } of sections) strings.add(name);

  const symbolTable = new Fields(SYMBOL_SIZE * (symbols.length + 1), littleEndian, SYMBOL_SIZE);
  for (const { name, type, binding, visibility, section, value, size } of symbols) {
    symbolTable.u32(strings.add(name));
    symbolTable.u8((binding << 4) | type, visibility);
    symbolTable.u16(typeof section === "number" ? section : (sectionIndexes.get(section) ?? 0));
    symbolTable.u64(value, size);
  }

  const rest: LinkedSection[] = [...sections];
  for (const [target, records] of relocations) {
    const table = new Fields(RELOCATION_SIZE * records.length, littleEndian);
    for (const { offset, type, symbol } of records) {
      const index = symbolIndexes.get(symbol) ?? 0;
      table.u64(offset);
      table.u32(...(littleEndian ? [type, index] : [index, type]));
    }
    rest.push({
      ...holding(`.rel${target.name}`, elf.SHT_REL, table.bytes, RELOCATION_SIZE),
      flags: elf.SHF_INFO_LINK,
      link: SYMBOLS_INDEX,
      info: sectionIndexes.get(target) ?? 0,
    });
  }
  for (const [name, data] of metadata) rest.push(holding(name, elf.SHT_PROGBITS, data));
  for (const { name } of rest) strings.add(name);

  const stringSection = holding(".strtab", elf.SHT_STRTAB, strings.encode());
  const symbolSection = holding(".symtab", elf.SHT_SYMTAB, symbolTable.bytes, SYMBOL_SIZE);
  const tables = [
    { ...stringSection, flags: elf.SHF_STRINGS, alignment: 1 },
    { ...symbolSection, link: STRINGS_INDEX },
  ];
  return layOut([...tables, ...rest], strings, littleEndian);
}

function holding(name: string, type: number, data: Uint8Array, entrySize = 0): NewSection {
  const pieces = [{ offset: 0, data }];
  return { name, type, flags: 0, alignment: WORD, entrySize, size: data.length, pieces };
}

function layOut(
  sections: readonly LinkedSection[],
  strings: StringTable,
  littleEndian: boolean,
): Buffer {
  const count = sections.length + 1;
  if (count >= elf.SHN_LORESERVE) throw new FormatError(`${count} sections are too many for ELF`);
  let end = HEADER_SIZE;
  const offsets = sections.map(({ type, alignment, size }) => {
    const offset = roundUp(end, alignment || 1);
    end = offset + (type === elf.SHT_NOBITS ? 0 : size);
    return offset;
  });
  const tableOffset = roundUp(end, WORD);
  const length = tableOffset + HEADER_SIZE * count;
  if (length > MAX_FILE_BYTES) {
    throw new FormatError(`the object would be larger than the limit of ${MAX_FILE_BYTES} bytes`);
  }

  const file = new Fields(length, littleEndian);
  file.u8(...Buffer.from("\x7fELF"), 2, littleEndian ? 1 : 2, 1);
  file.position = 16;
  file.u16(elf.ET_REL, elf.EM_BPF);
  file.u32(1);
  file.u64(0, 0, tableOffset);
  file.u32(0);
  file.u16(HEADER_SIZE, 0, 0, HEADER_SIZE, count, STRINGS_INDEX);

  file.position = tableOffset + HEADER_SIZE;
  for (const [i, section] of sections.entries()) {
    const start = offsets[i] as number;
    for (const { offset, data } of section.pieces) file.bytes.set(data, start + offset);
    file.u32(strings.add(section.name), section.type);
    file.u64(section.flags, 0, start, section.size);
    file.u32(section.link ?? 0, section.info ?? 0);
    file.u64(section.alignment, section.entrySize);
  }
  return file.bytes;
}

/** Writes integers one after another. */
class Fields {
  readonly bytes: Buffer;
  private readonly view: DataView;

  constructor(
    length: number,
    private readonly littleEndian: boolean,
    public position = 0,
  ) {
    this.bytes = Buffer.alloc(length);
    this.view = viewOf(this.bytes);
  }

  u8(...values: number[]): void {
    for (const value of values) this.view.setUint8(this.advance(1), value);
  }

  u16(...values: number[]): void {
    for (const value of values) this.view.setUint16(this.advance(2), value, this.littleEndian);
  }

  u32(...values: number[]): void {
    for (const value of values) this.view.setUint32(this.advance(4), value, this.littleEndian);
  }

  u64(...values: number[]): void {
    for (const value of values) {
      // The bytes start as zeroes, and a bigint is slow to make.
      const at = this.advance(8);
      if (value < 2 ** 32)
        this.view.setUint32(this.littleEndian ? at : at + 4, value, this.littleEndian);
      else this.view.setBigUint64(at, BigInt(value), this.littleEndian);
    }
  }

  private advance(size: number): number {
    this.position += size;
    return this.position - size;
  }
}
