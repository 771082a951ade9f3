import { readCString, roundUp } from "../base/bytes";
import { FormatError } from "../base/errors";
import { type ElfFile, findSection } from "./file";

/** One place where a USDT probe fires. Offsets are in the file. */
export interface UsdtSite {
  readonly offset: number;
  /** 0 if the probe has no semaphore. */
  readonly semaphoreOffset: number;
  /** In the assembler's notation: `-4@%edi 8@-16(%rbp)`. */
  readonly arguments: string;
}

const NOTE_HEADER_BYTES = 12;
const NT_STAPSDT = 3;
const ADDRESS_BYTES = 24;

/** Every site of a probe, from the notes that <sys/sdt.h> leaves in an executable. */
export function usdtSites(elf: ElfFile, provider: string, name: string): UsdtSite[] {
  if (!elf.is64Bit || !elf.littleEndian) {
    throw new FormatError("USDT needs a 64-bit little-endian file");
  }
  const actualBase = findSection(elf, ".stapsdt.base")?.address;
  return probeNotes(elf).flatMap((note) => {
    const strings = note.toString("utf8", ADDRESS_BYTES).split("\0");
    if (strings[0] !== provider || strings[1] !== name) return [];
    const address = (index: number): number => Number(note.readBigUInt64LE(8 * index));
    // A tool that moves the file's sections, such as prelink, leaves the notes as they were.
    const moved = actualBase && address(1) ? actualBase - address(1) : 0;
    return {
      offset: fileOffset(elf, address(0) + moved, true),
      semaphoreOffset: address(2) && fileOffset(elf, address(2) + moved, false),
      arguments: strings[2] ?? "",
    };
  });
}

function probeNotes(elf: ElfFile): Buffer[] {
  const data = findSection(elf, ".note.stapsdt")?.data ?? Buffer.alloc(0);
  const notes: Buffer[] = [];
  for (let at = 0; at + NOTE_HEADER_BYTES <= data.length; ) {
    const owner = at + NOTE_HEADER_BYTES;
    const start = owner + roundUp(data.readUInt32LE(at), 4);
    const end = start + data.readUInt32LE(at + 4);
    if (end > data.length) throw new FormatError("a USDT note is cut short");
    const isProbe =
      data.readUInt32LE(at + 8) === NT_STAPSDT && readCString(data, owner, start) === "stapsdt";
    if (isProbe && end - start > ADDRESS_BYTES) notes.push(data.subarray(start, end));
    at = roundUp(end, 4);
  }
  return notes;
}

function fileOffset(elf: ElfFile, address: number, isCode: boolean): number {
  const segment = elf.segments.find(
    (it) => it.address <= address && address < it.address + it.memorySize,
  );
  if (!segment || (isCode && !segment.executable)) {
    throw new FormatError(`a USDT note points outside the file's ${isCode ? "code" : "data"}`);
  }
  return address - segment.address + segment.offset;
}
