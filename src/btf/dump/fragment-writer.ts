import { readCString, viewOf } from "../../bytes";
import type { ByteWriter } from "../../text/byte-writer";
import { printable } from "../../text/printable";

/** Fixed ASCII text: its length, then its bytes four to a word. */
export type Fragment = Int32Array;

export function fragment(text: string): Fragment {
  const words = new Int32Array(1 + Math.ceil(text.length / 4));
  words[0] = Buffer.from(words.buffer).write(text, 4, "latin1");
  return words;
}

const CHUNK_BYTES = 128 * 1024;
/** More than is written between two calls of `makeRoom`. */
const SLACK_BYTES = 4096;
const LONGEST_COPIED_NAME = 1024;
const ANONYMOUS = Buffer.from("(anon)\0");
const QUOTE = 0x22;
const APOSTROPHE = 0x27;
const BACKSLASH = 0x5c;

/** Writes labels, numbers and BTF names without making a string of any. */
export class FragmentWriter {
  private readonly chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES + SLACK_BYTES);
  private readonly view = viewOf(this.chunk);
  private length = 0;

  constructor(
    private readonly out: ByteWriter,
    private readonly strings: Buffer,
    private readonly isJson: boolean,
  ) {}

  makeRoom(): void {
    if (this.length >= CHUNK_BYTES) this.flush();
  }

  flush(): void {
    this.out.bytes(this.chunk.subarray(0, this.length));
    this.length = 0;
  }

  fragment(words: Fragment): void {
    const { view, length } = this;
    for (let i = 1; i < words.length; i++)
      view.setInt32(length + 4 * i - 4, words[i] as number, true);
    this.length = length + (words[0] as number);
  }

  /** `label`, then an unsigned 32-bit number. */
  number(label: Fragment, value: number): void {
    this.fragment(label);
    let end = this.length + 1;
    for (let bound = 10; value >= bound; bound *= 10) end++;
    const { chunk, length } = this;
    for (let at = end - 1, rest = value; at >= length; at--) {
      const tens = (rest / 10) >>> 0;
      chunk[at] = 0x30 + rest - tens * 10;
      rest = tens;
    }
    this.length = end;
  }

  /** `label`, then the string at an offset, in quotes. */
  name(label: Fragment, offset: number): void {
    this.fragment(label);
    const { chunk } = this;
    const source = offset === 0 ? ANONYMOUS : this.strings;
    const quote = this.isJson ? QUOTE : APOSTROPHE;
    let at = this.length;
    chunk[at++] = quote;
    for (let from = offset; ; from++) {
      const byte = source[from] as number;
      if (byte === 0) break;
      const isPlain = byte >= 0x20 && byte < 0x7f && byte !== QUOTE && byte !== BACKSLASH;
      if (!isPlain || from - offset > LONGEST_COPIED_NAME) {
        const name = readCString(source, offset);
        this.text(this.isJson ? JSON.stringify(name) : `'${printable(name)}'`);
        return;
      }
      chunk[at++] = byte;
    }
    chunk[at++] = quote;
    this.length = at;
  }

  /** The slow way, for what is rare. */
  text(text: string): void {
    this.flush();
    this.out.text(text);
  }
}
