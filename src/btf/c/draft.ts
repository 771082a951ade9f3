import { readCString } from "../../bytes";
import { cIdentifier } from "./text";

const FIRST_CAPACITY = 96 * 1024;
const MOST_BYTES_PER_CHARACTER = 3;
const MOST_DIGITS = 10;
const DEEPEST_INDENT = 13;

const [IN_NAME, STARTS_NAME] = [1, 2];
const BYTE_CLASSES = new Uint8Array(256)
  .fill(IN_NAME, 0x30, 0x3a)
  .fill(STARTS_NAME, 0x41, 0x5b)
  .fill(STARTS_NAME, 0x5f, 0x60)
  .fill(STARTS_NAME, 0x61, 0x7b);

/** C text as it is written, in bytes: as strings, the kernel's would be a million pieces of garbage. */
export class Draft {
  length = 0;
  private bytes = Buffer.allocUnsafeSlow(FIRST_CAPACITY);

  /** `strings` is BTF's string section. */
  constructor(private readonly strings: Buffer) {}

  text(text: string): void {
    const count = text.length;
    const start = this.length;
    if (start + count * MOST_BYTES_PER_CHARACTER > this.bytes.length) this.grow(count);
    const { bytes } = this;
    let allBits = 0;
    for (let i = 0; i < count; i++) {
      const code = text.charCodeAt(i);
      bytes[start + i] = code;
      allBits |= code;
    }
    this.length = start + (allBits < 0x80 ? count : bytes.write(text, start));
  }

  /** The string at `offset`, made into one identifier. */
  identifier(offset: number): void {
    const { bytes, strings } = this;
    const capacity = bytes.length;
    let end = this.length;
    let at = offset;
    let byte = strings[at] as number;
    if (BYTE_CLASSES[byte] === STARTS_NAME) {
      for (; BYTE_CLASSES[byte] !== 0 && end < capacity; byte = strings[++at] as number) {
        bytes[end++] = byte;
      }
    }
    if (byte === 0) this.length = end;
    else this.text(cIdentifier(readCString(strings, offset)));
  }

  /** Only from 0 to 2^31 - 1. */
  number(value: number): void {
    const start = this.length;
    if (start + MOST_DIGITS > this.bytes.length) this.grow(MOST_DIGITS);
    const { bytes } = this;
    let end = start + 1;
    for (let rest = value; rest >= 10; rest = (rest / 10) | 0) end++;
    for (let at = end - 1, rest = value; at >= start; rest = (rest / 10) | 0) {
      bytes[at--] = 0x30 + (rest % 10);
    }
    this.length = end;
  }

  /** Empties the draft. The bytes are valid until something is written again. */
  take(): Buffer {
    const taken = this.bytes.subarray(0, this.length);
    this.length = 0;
    return taken;
  }

  private grow(characters: number): void {
    const old = this.bytes;
    this.bytes = Buffer.allocUnsafeSlow(2 * old.length + characters * MOST_BYTES_PER_CHARACTER);
    old.copy(this.bytes, 0, 0, this.length);
  }
}

const LINE_STARTS = Array.from({ length: DEEPEST_INDENT + 1 }, (_, i) => `\n${"\t".repeat(i)}`);

export function newLine(level: number): string {
  return LINE_STARTS[Math.min(level, DEEPEST_INDENT)] as string;
}
