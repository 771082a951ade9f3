import { Parser } from "elfy";
import { asBuffer, readCString, viewOf } from "../base/bytes";
import { FormatError } from "../base/errors";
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

interface Table {
  readonly offset: number;
  readonly count: number;
  readonly stride: number;
}

const MAGIC = [0x7f, 0x45, 0x4c, 0x46];
const SEGMENT_EXECUTABLE = 1;

export function isElf(bytes: Uint8Array): boolean {
  return MAGIC.every((byte, index) => bytes[index] === byte);
}

export function findSection(elf: ElfFile, name: string): ElfSection | undefined {
  return elf.sections.find((section) => section.name === name);
}

/** Reads the header and the section and segment tables. elfy checks no bounds, so that is done here. */
export function parseElf(input: Uint8Array): ElfFile {
  const bytes = asBuffer(input);
  checkIdentification(bytes);
  const parser = new Parser();
  const header = parser.parseHeader(bytes);
  const is64Bit = header.class === "64";
  const littleEndian = header.endian === "lsb";

  const sectionTable = { offset: header.shoff, count: header.shnum, stride: header.shentsize };
  const sections = readSections(bytes, sectionTable, header.shstrndx, is64Bit, littleEndian);

  const segmentTable = { offset: header.phoff, count: header.phnum, stride: header.phentsize };
  const segments = entries(bytes, "segment", segmentTable, is64Bit ? 56 : 32).flatMap((at) => {
    const entry = bytes.subarray(at);
    const { type, offset, vaddr, memsz } = parser.parseProgram(entry, header, bytes);
    const executable = (parser.readUInt32(entry, is64Bit ? 4 : 24) & SEGMENT_EXECUTABLE) !== 0;
    return type === "load" ? [{ offset, address: vaddr, memorySize: memsz, executable }] : [];
  });

  return {
    is64Bit,
    littleEndian,
    type: parser.readUInt16(bytes, 16),
    machine: parser.readUInt16(bytes, 18),
    sections,
    segments,
  };
}

/** Not by elfy, which turns types and flags into names that lack BPF's, and misreads two fields. */
function readSections(
  bytes: Buffer,
  table: Table,
  namesIndex: number,
  is64Bit: boolean,
  littleEndian: boolean,
): ElfSection[] {
  const view = viewOf(bytes);
  const u32 = (at: number): number => view.getUint32(at, littleEndian);
  const word = is64Bit ? (at: number) => Number(view.getBigUint64(at, littleEndian)) : u32;
  const width = is64Bit ? 8 : 4;
  const starts = entries(bytes, "section", table, 16 + 6 * width);
  const sections = starts.map((at, index) => {
    const type = u32(at + 4);
    const offset = word(at + 8 + 2 * width);
    const size = word(at + 8 + 3 * width);
    const inFile = type !== SHT_NOBITS && type !== SHT_NULL;
    return {
      index,
      name: "",
      type,
      flags: word(at + 8),
      address: word(at + 8 + width),
      offset,
      size,
      link: u32(at + 8 + 4 * width),
      info: u32(at + 12 + 4 * width),
      alignment: word(at + 16 + 4 * width),
      entrySize: word(at + 16 + 5 * width),
      data: inFile ? slice(bytes, offset, size, `section ${index}`) : Buffer.alloc(0),
    };
  });
  for (const it of sections)
    it.name = stringAt(sections[namesIndex], u32(starts[it.index] as number));
  return sections;
}

export function stringAt(
  table: Pick<ElfSection, "type" | "data"> | undefined,
  offset: number,
): string {
  if (table?.type !== SHT_STRTAB) throw new FormatError("the ELF string table is missing");
  if (offset >= table.data.length) throw new FormatError("a name lies outside its string table");
  return readCString(table.data, offset);
}

/** What a wrong build step leaves in an object's place, by how it starts. */
const LOOKALIKES: readonly [RegExp, string][] = [
  [
    /^BC\xc0\xde/,
    "LLVM bitcode; compile without -emit-llvm and -flto, or finish with llc -filetype=obj",
  ],
  [/^!<arch>/, "an archive; take the object out with ar x"],
  // biome-ignore lint/suspicious/noControlCharactersInRegex: gzip's magic number has one
  [/^\x1f\x8b|^\x28\xb5\x2f\xfd|^\xfd7zXZ/, "compressed; unpack it first"],
  [/^\s*\.(text|file|section)\b/, "assembly text; compile with -c, not -S"],
  [
    /^\s*(#\s*(include|define|if|pragma)|\/[/*])/,
    "source text; compile it with clang --target=bpf -O2 -g -c",
  ],
];

function whatItIsInstead(bytes: Buffer): string {
  const start = bytes.toString("latin1", 0, 64);
  const [, description] = LOOKALIKES.find(([pattern]) => pattern.test(start)) ?? [];
  return description ? `: it is ${description}` : "";
}

function checkIdentification(bytes: Buffer): void {
  if (bytes.length === 0) throw new FormatError("the file is empty");
  if (!isElf(bytes)) throw new FormatError(`not an ELF file${whatItIsInstead(bytes)}`);
  slice(bytes, 0, bytes[4] === 1 ? 52 : 64, "the ELF header");
  if (bytes[4] !== 1 && bytes[4] !== 2) throw new FormatError(`unknown ELF class ${bytes[4]}`);
  if (bytes[5] !== 1 && bytes[5] !== 2) throw new FormatError(`unknown byte order ${bytes[5]}`);
}

/** Where in the file each entry of a table starts. */
function entries(
  bytes: Buffer,
  kind: string,
  { offset, count, stride }: Table,
  entrySize: number,
): number[] {
  if (offset === 0 || count === 0) return [];
  if (stride < entrySize) throw new FormatError(`${kind} headers of ${stride} bytes are too small`);
  slice(bytes, offset, count * stride, `the ${kind} table`);
  return Array.from({ length: count }, (_, i) => offset + i * stride);
}

function slice(bytes: Buffer, offset: number, size: number, what: string): Buffer {
  if (offset + size > bytes.length) {
    throw new FormatError(`the file is cut short: ${what} ends past its ${bytes.length} bytes`);
  }
  return bytes.subarray(offset, offset + size);
}
