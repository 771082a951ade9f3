import { MAX_C_DEFINITION_LENGTH } from "../../../base/limits";
import type { i32 } from "../../../wasm/portable";
import { Fault, Spelling } from "./requests";

/** Text is handed on in pieces of about this size. */
const PIECE_BYTES = 64 * 1024;
const FIRST_CAPACITY = 2 * PIECE_BYTES;
const DEEPEST_INDENT = 13;
const TAB = 0x09;
const NEW_LINE = 0x0a;
const SPACE = 0x20;
const DIGIT_0 = 0x30;

const IN_NAME = 1;
const STARTS_NAME = 2;
const BYTE_CLASSES = new Uint8Array(256)
  .fill(IN_NAME, 0x30, 0x3a)
  .fill(STARTS_NAME, 0x41, 0x5b)
  .fill(STARTS_NAME, 0x5f, 0x60)
  .fill(STARTS_NAME, 0x61, 0x7b);

/** What portable code cannot do for itself. */
export interface Environment {
  /** Takes the first `length` bytes, and is done with them when it returns. */
  write(bytes: Uint8Array, length: i32): void;
  spell(draft: Draft, what: Spelling, subject: i32, position: i32): void;
  /** Throws. */
  refuse(fault: Fault, id: i32): void;
}

/** C text as it is written, in bytes. */
export class Draft {
  bytes: Uint8Array = new Uint8Array(FIRST_CAPACITY);
  length: i32 = 0;
  /** The type to blame if the text grows too long. */
  subject: i32 = 0;

  /** `strings` is BTF's string section. */
  constructor(
    private readonly strings: Uint8Array,
    private readonly environment: Environment,
  ) {}

  /** Adds `count` bytes for the caller to fill, and gives where they start. It may replace `bytes`. */
  extend(count: i32): i32 {
    const start = this.length;
    if (count > this.bytes.length - start) this.grow(count);
    this.length = start + count;
    return start;
  }

  /** Only ASCII. */
  text(text: string): void {
    const count = text.length;
    const start = this.extend(count);
    const bytes = this.bytes;
    for (let i = 0; i < count; i++) bytes[start + i] = text.charCodeAt(i);
  }

  newLine(level: i32): void {
    const tabs = level < DEEPEST_INDENT ? level : DEEPEST_INDENT;
    const start = this.extend(1 + tabs);
    this.bytes[start] = NEW_LINE;
    for (let i = 1; i <= tabs; i++) this.bytes[start + i] = TAB;
  }

  /** The string at `offset`, made into one identifier. */
  identifier(offset: i32): void {
    const start = this.length;
    if (this.strings[this.copyWord(offset)] === 0) return;
    this.length = start;
    this.rare(Spelling.Identifier, offset, 0);
  }

  /** The same, but spaces stay. */
  words(offset: i32): void {
    const start = this.length;
    let end = this.copyWord(offset);
    for (; this.strings[end] === SPACE; end = this.copyWord(end + 1)) this.text(" ");
    if (this.strings[end] === 0) return;
    this.length = start;
    this.rare(Spelling.Words, offset, 0);
  }

  /** It must not be negative. */
  digits(value: i32): void {
    const tens = (value / 10) | 0;
    if (tens > 0) this.digits(tens);
    const at = this.extend(1);
    this.bytes[at] = DIGIT_0 + value - 10 * tens;
  }

  rare(what: Spelling, subject: i32, position: i32): void {
    this.environment.spell(this, what, subject, position);
  }

  /** Writes the end of a top-level statement. */
  end(text: string): void {
    this.text(text);
    if (this.length > PIECE_BYTES) this.flush();
  }

  flush(): void {
    this.environment.write(this.bytes, this.length);
    this.length = 0;
  }

  /** Copies as much of a string as is an identifier and fits, and gives the offset after that. */
  private copyWord(offset: i32): i32 {
    const bytes = this.bytes;
    const strings = this.strings;
    const capacity = bytes.length;
    let byte = strings[offset] as i32;
    if (BYTE_CLASSES[byte] !== STARTS_NAME) return offset;
    let from = offset;
    let to = this.length;
    for (; BYTE_CLASSES[byte] !== 0 && to < capacity; byte = strings[++from] as i32) {
      bytes[to++] = byte;
    }
    this.length = to;
    return from;
  }

  private grow(count: i32): void {
    const old = this.bytes;
    if (count > MAX_C_DEFINITION_LENGTH - this.length) {
      this.environment.refuse(Fault.TooLarge, this.subject);
    }
    const wanted = 2 * old.length + count;
    this.bytes = new Uint8Array(Math.min(wanted, MAX_C_DEFINITION_LENGTH) as i32);
    this.bytes.set(old);
  }
}
