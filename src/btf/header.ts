import { viewOf } from "../base/bytes";
import { FormatError } from "../base/errors";
import { DAMAGED } from "./types";

export const BTF_MAGIC = 0xeb9f;
export const BTF_VERSION = 1;
export const HEADER_SIZE = 24;
const HEADER_WITH_LAYOUT_SIZE = 32;

export interface BtfSections {
  readonly littleEndian: boolean;
  /** The type section, in this machine's byte order. */
  readonly words: Uint32Array;
  readonly strings: Buffer;
  /** Four bytes per kind, which give the size of kinds newer than the reader. May be empty. */
  readonly layout: Buffer;
}

export function isRawBtf(bytes: Buffer): boolean {
  return hasMagic(bytes, true) || hasMagic(bytes, false);
}

function hasMagic(bytes: Buffer, littleEndian: boolean): boolean {
  return bytes.length >= 2 && viewOf(bytes).getUint16(0, littleEndian) === BTF_MAGIC;
}

/** The start that .BTF and .BTF.ext share: magic, version, and sections placed after the header. */
export class SectionedHeader {
  readonly littleEndian: boolean;
  readonly length: number;

  constructor(
    private readonly bytes: Buffer,
    private readonly format: string,
  ) {
    if (bytes.length < HEADER_SIZE)
      throw new FormatError(
        `the ${format} data is empty or cut short; compile with -g, and strip with llvm-strip -g, which keeps it whole`,
      );
    if (!isRawBtf(bytes)) throw new FormatError(`${format} data has the wrong magic number`);
    if (bytes[2] !== BTF_VERSION) throw new FormatError(`unknown ${format} version ${bytes[2]}`);
    this.littleEndian = hasMagic(bytes, true);
    this.length = viewOf(bytes).getUint32(4, this.littleEndian);
    if (this.length < HEADER_SIZE || this.length > bytes.length) {
      throw new FormatError(`the ${format} header claims a length of ${this.length} bytes`);
    }
  }

  /** The section whose offset and length stand at `field`; empty if the header ends before. */
  section(field: number, name: string): Buffer {
    if (field + 8 > this.length) return Buffer.alloc(0);
    const view = viewOf(this.bytes);
    const start = this.length + view.getUint32(field, this.littleEndian);
    const length = view.getUint32(field + 4, this.littleEndian);
    if (length > 0 && start + length > this.bytes.length) {
      throw new FormatError(`the ${this.format} ${name} section is cut short; ${DAMAGED}`);
    }
    return this.bytes.subarray(start, start + length);
  }

  /** A section made of 32-bit words, in this machine's byte order. */
  words(field: number, name: string): Uint32Array {
    let bytes = this.section(field, name);
    if (bytes.length % 4 !== 0) {
      throw new FormatError(`the ${this.format} ${name} section ends inside a record`);
    }
    if (!this.littleEndian || bytes.byteOffset % 4 !== 0) {
      bytes = Buffer.from(new Uint8Array(bytes).buffer);
      if (!this.littleEndian) bytes.swap32();
    }
    return new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
  }
}

export function readBtfSections(bytes: Buffer, isSplit: boolean): BtfSections {
  const header = new SectionedHeader(bytes, "BTF");
  if (bytes.subarray(HEADER_WITH_LAYOUT_SIZE, header.length).some((byte) => byte !== 0)) {
    throw new FormatError("the BTF header has fields that this version of tsbpf does not know");
  }
  const words = header.words(8, "type");
  const strings = header.section(16, "string");
  if (strings.length > 0 && strings.at(-1) !== 0) {
    throw new FormatError("the BTF string section does not end with a NUL");
  }
  if (!isSplit && strings[0] !== 0) {
    throw new FormatError(
      "the BTF string section lacks the empty string; split BTF needs its base",
    );
  }
  return {
    littleEndian: header.littleEndian,
    words,
    strings,
    layout: header.section(24, "layout"),
  };
}
