import { FormatError } from "../../base/errors";

/** Reads a DWARF section from front to back. Its end is a FormatError. */
export class DwarfCursor {
  constructor(
    readonly bytes: Buffer,
    public at = 0,
  ) {}

  /** A little-endian number of up to 8 bytes. */
  fixed(size: number): bigint {
    const start = this.skip(size);
    let value = 0n;
    for (let i = size - 1; i >= 0; i--)
      value = (value << 8n) | BigInt(this.bytes[start + i] as number);
    return value;
  }

  number(size: number): number {
    return size <= 4 ? this.bytes.readUIntLE(this.skip(size), size) : Number(this.fixed(size));
  }

  /** LEB128 */
  variable(isSigned = false): bigint {
    let value = 0n;
    for (let bits = 7; bits <= 70; bits += 7) {
      const byte = this.number(1);
      value |= BigInt(byte & 0x7f) << BigInt(bits - 7);
      if (byte < 0x80) return isSigned ? BigInt.asIntN(bits, value) : value;
    }
    throw new FormatError("a number is too long");
  }

  count(): number {
    return Number(this.variable());
  }

  text(): string {
    const end = this.bytes.indexOf(0, this.at);
    if (end < 0) throw new FormatError("a name has no end");
    return this.bytes.toString("utf8", this.skip(end + 1 - this.at), end);
  }

  block(length: number): Buffer {
    return this.bytes.subarray(this.skip(length), this.at);
  }

  /** Gives the position before. */
  skip(length: number): number {
    if (this.at + length > this.bytes.length) throw new FormatError("a section is cut short");
    this.at += length;
    return this.at - length;
  }
}
