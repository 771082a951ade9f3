import { FormatError } from "../../base/errors";
import { SHT_REL } from "../../uapi/elf";
import { type ElfFile, type ElfSection, findSection } from "../file";
import { readSymbols } from "../symbols";

export const MAX_DWARF_BYTES = 32 * 1024 * 1024;

const SHF_COMPRESSED = 0x800;
const SHT_RELA = 4;
const [ELFCOMPRESS_ZLIB, ELFCOMPRESS_ZSTD] = [1, 2];
const COMPRESSION_HEADER_BYTES = 24;

/** A section of debug data, unpacked, with its offsets into other sections filled in. Empty if there is none. */
export function debugSection(elf: ElfFile, name: string): Buffer {
  const section = findSection(elf, name);
  if (!section) return Buffer.alloc(0);
  if (section.size > MAX_DWARF_BYTES) throw tooLarge(name);
  const bytes = section.flags & SHF_COMPRESSED ? unpacked(section) : Buffer.from(section.data);
  for (const table of elf.sections) {
    if (table.info === section.index && [SHT_REL, SHT_RELA].includes(table.type))
      relocate(elf, table, bytes);
  }
  return bytes;
}

function unpacked({ name, data }: ElfSection): Buffer {
  const method = data.length < COMPRESSION_HEADER_BYTES ? 0 : data.readUInt32LE();
  if (method !== ELFCOMPRESS_ZLIB && method !== ELFCOMPRESS_ZSTD)
    throw new FormatError(`${name} is compressed, and with neither zlib nor zstd`);
  if (data.readBigUInt64LE(8) > MAX_DWARF_BYTES) throw tooLarge(name);
  const packed = data.subarray(COMPRESSION_HEADER_BYTES);
  try {
    return method === ELFCOMPRESS_ZLIB ? inflated(packed) : unzstd(packed);
  } catch (cause) {
    throw new FormatError(`${name} cannot be unpacked`, { cause });
  }
}

function inflated(packed: Buffer): Buffer {
  // Few runs need it, and it takes a while to load.
  const { inflateSync }: typeof import("node:zlib") = require("node:zlib");
  return inflateSync(packed, { maxOutputLength: MAX_DWARF_BYTES });
}

/** Node 20 has no zstd. */
function unzstd(packed: Buffer): Buffer {
  const { Decompress }: typeof import("fzstd") = require("fzstd");
  const pieces: Buffer[] = [];
  let size = 0;
  new Decompress((piece) => {
    size += piece.length;
    if (size > MAX_DWARF_BYTES) throw new RangeError("it is larger than its header says");
    pieces.push(Buffer.from(piece));
  }).push(packed, true);
  return Buffer.concat(pieces);
}

/** Only offsets matter here, and those fit in 32 bits; so the type of a relocation does not. */
function relocate(elf: ElfFile, table: ElfSection, bytes: Buffer): void {
  const symbolTable = elf.sections[table.link];
  const symbols = symbolTable ? readSymbols(elf, symbolTable) : [];
  const stride = table.type === SHT_RELA ? 24 : 16;
  for (let at = 0; at + stride <= table.data.length; at += stride) {
    const place = Number(table.data.readBigUInt64LE(at));
    if (place + 4 > bytes.length) throw new FormatError(`${table.name} points outside its section`);
    const addend =
      table.type === SHT_RELA ? table.data.readUInt32LE(at + 16) : bytes.readUInt32LE(place);
    bytes.writeUInt32LE(
      (addend + (symbols[table.data.readUInt32LE(at + 12)]?.value ?? 0)) >>> 0,
      place,
    );
  }
}

function tooLarge(name: string): FormatError {
  return new FormatError(`${name} is larger than the limit of ${MAX_DWARF_BYTES} bytes`);
}
