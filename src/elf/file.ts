import { Parser } from "elfy";
import { asBuffer, readCString, readU32 } from "../bytes";
import { FormatError } from "../errors";
import { SHT_NOBITS, SHT_NULL, SHT_STRTAB } from "../uapi/elf";

export interface ElfSection {
  readonly index: number;
  readonly name: string;
  readonly type: number;
  readonly flags: number;
  readonly address: number;
  readonly offset: number;
  readonly size: number;
  readonly link: number;
  readonly info: number;
  readonly alignment: number;
  readonly entrySize: number;
  /** Empty for a section that takes no room in the file, such as `.bss`. */
  readonly data: Buffer;
}

/** A part of an executable that is mapped into memory. */
export interface ElfSegment {
  readonly offset: number;
  readonly address: number;
  readonly memorySize: number;
  readonly executable: boolean;
}

export interface ElfFile {
  readonly is64Bit: boolean;
  readonly littleEndian: boolean;
  readonly type: number;
  readonly machine: number;
  readonly sections: readonly ElfSection[];
  readonly segments: readonly ElfSegment[];
}

const MAGIC = "\x7fELF";
const SEGMENT_EXECUTABLE = 1;

/** Buffer's checks of each read would take most of the time, and the tables' bounds are known. */
class TableParser extends Parser {
  override readUInt32(bytes: Buffer, at: number): number {
    return this.endian === "le" ? readU32(bytes, at) : bytes.readUInt32BE(at);
  }

  /** Flags are wanted as numbers, so their names are not worth making. */
  override mapFlags(): undefined {}
}

export function isElf(bytes: Uint8Array): boolean {
  return asBuffer(bytes).toString("latin1", 0, MAGIC.length) === MAGIC;
}

export function findSection(elf: ElfFile, name: string): ElfSection | undefined {
  return elf.sections.find((section) => section.name === name);
}

/**
 * Reads the header and the section and segment tables. elfy checks no bounds, turns numbers into
 * names that lack BPF's, and misreads two 64-bit fields, so those parts are read here.
 */
export function parseElf(input: Uint8Array): ElfFile {
  const bytes = asBuffer(input);
  checkIdentification(bytes);
  const parser = new TableParser();
  const header = parser.parseHeader(bytes);
  const is64Bit = header.class === "64";
  const readWord = (entry: Buffer, offset32: number, offset64: number): number =>
    is64Bit ? parser.readUInt64(entry, offset64) : parser.readUInt32(entry, offset32);

  const sectionTable = { offset: header.shoff, count: header.shnum, stride: header.shentsize };
  const nameOffsets: number[] = [];
  const sections = entries(bytes, "section", sectionTable, is64Bit ? 64 : 40).map(
    (entry, index) => {
      const { name, addr, off, size, link, info } = parser.parseSection(entry, header, bytes);
      const type = parser.readUInt32(entry, 4);
      const inFile = type !== SHT_NOBITS && type !== SHT_NULL;
      nameOffsets.push(name);
      return {
        index,
        name: "",
        type,
        flags: readWord(entry, 8, 8),
        address: addr,
        offset: off,
        size,
        link,
        info,
        alignment: readWord(entry, 32, 48),
        entrySize: readWord(entry, 36, 56),
        data: inFile ? slice(bytes, off, size, `section ${index}`) : Buffer.alloc(0),
      };
    },
  );
  const names = sections[header.shstrndx];
  for (const it of sections) it.name = stringAt(names, nameOffsets[it.index] as number);

  const segmentTable = { offset: header.phoff, count: header.phnum, stride: header.phentsize };
  const segments = entries(bytes, "segment", segmentTable, is64Bit ? 56 : 32).flatMap((entry) => {
    const { type, offset, vaddr, memsz } = parser.parseProgram(entry, header, bytes);
    const executable = (parser.readUInt32(entry, is64Bit ? 4 : 24) & SEGMENT_EXECUTABLE) !== 0;
    return type === "load" ? [{ offset, address: vaddr, memorySize: memsz, executable }] : [];
  });

  return {
    is64Bit,
    littleEndian: header.endian === "lsb",
    type: parser.readUInt16(bytes, 16),
    machine: parser.readUInt16(bytes, 18),
    sections,
    segments,
  };
}

export function stringAt(
  table: Pick<ElfSection, "type" | "data"> | undefined,
  offset: number,
): string {
  if (table?.type !== SHT_STRTAB) throw new FormatError("the ELF string table is missing");
  if (offset >= table.data.length) throw new FormatError("a name lies outside its string table");
  return readCString(table.data, offset);
}

function checkIdentification(bytes: Buffer): void {
  if (bytes.length === 0) throw new FormatError("the file is empty");
  if (!isElf(bytes)) throw new FormatError("not an ELF file");
  slice(bytes, 0, bytes[4] === 1 ? 52 : 64, "the ELF header");
  if (bytes[4] !== 1 && bytes[4] !== 2) throw new FormatError(`unknown ELF class ${bytes[4]}`);
  if (bytes[5] !== 1 && bytes[5] !== 2) throw new FormatError(`unknown byte order ${bytes[5]}`);
}

function entries(
  bytes: Buffer,
  kind: string,
  { offset, count, stride }: { offset: number; count: number; stride: number },
  entrySize: number,
): Buffer[] {
  if (offset === 0 || count === 0) return [];
  if (stride < entrySize) throw new FormatError(`${kind} headers of ${stride} bytes are too small`);
  const table = slice(bytes, offset, count * stride, `the ${kind} table`);
  return Array.from({ length: count }, (_, i) => table.subarray(i * stride, (i + 1) * stride));
}

function slice(bytes: Buffer, offset: number, size: number, what: string): Buffer {
  if (offset + size > bytes.length) {
    throw new FormatError(`the file is cut short: ${what} ends past its ${bytes.length} bytes`);
  }
  return bytes.subarray(offset, offset + size);
}
