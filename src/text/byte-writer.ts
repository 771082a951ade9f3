import { viewOf } from "../base/bytes";

const MAX_BYTES_PER_CHARACTER = 3;
const SHORT_TEXT = 32;
const LARGE_PIECE = 48 * 1024;

/**
 * Collects output in one buffer, and hands it on when it is full. A formatter in a hurry calls
 * `reserve`, writes into `buffer` at `length`, and advances `length` itself.
 */
export class ByteWriter {
  buffer: Buffer;
  /** The same memory as `buffer`. */
  view: DataView;
  length = 0;

  /** `drain` must be done with the bytes when it returns. */
  constructor(
    private readonly drain: (bytes: Buffer) => void,
    private capacity = 256 * 1024,
  ) {
    this.buffer = Buffer.allocUnsafeSlow(capacity);
    this.view = viewOf(this.buffer);
  }

  /** Makes room for `count` more bytes. It may replace `buffer` and reset `length`. */
  reserve(count: number): void {
    if (this.length + count > this.capacity) this.makeRoom(count);
  }

  text(text: string): void {
    this.reserve(text.length * MAX_BYTES_PER_CHARACTER);
    const { buffer, length } = this;
    // Below this length a loop beats the call into Node's encoder.
    let ascii = 0;
    if (text.length < SHORT_TEXT) {
      for (; ascii < text.length && text.charCodeAt(ascii) < 0x80; ascii++) {
        buffer[length + ascii] = text.charCodeAt(ascii);
      }
    }
    this.length += ascii === text.length ? ascii : buffer.write(text, length);
  }

  bytes(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
  }

  /** As `bytes`, but a large piece is handed on without a copy. */
  piece(bytes: Buffer): void {
    if (bytes.length < LARGE_PIECE) {
      this.bytes(bytes);
      return;
    }
    this.flush();
    this.drain(bytes);
  }

  flush(): void {
    const { length } = this;
    this.length = 0;
    if (length > 0) this.drain(this.buffer.subarray(0, length));
  }

  private makeRoom(count: number): void {
    this.flush();
    if (count <= this.capacity) return;
    this.capacity = count;
    this.buffer = Buffer.allocUnsafeSlow(count);
    this.view = viewOf(this.buffer);
  }
}

/** What `write` writes, as a string. */
export function collectText(write: (writer: ByteWriter) => void): string {
  const chunks: Buffer[] = [];
  const writer = new ByteWriter((bytes) => chunks.push(Buffer.from(bytes)), 1024);
  write(writer);
  writer.flush();
  return Buffer.concat(chunks).toString();
}
