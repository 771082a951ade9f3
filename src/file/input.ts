import { closeSync, fstatSync, openSync, readFileSync, readSync } from "node:fs";
import { FormatError, ifPossible } from "../base/errors";
import { MAX_FILE_BYTES, MAX_STREAM_BYTES } from "../base/limits";
import { isRawBtf } from "../btf/header";
import { isElf } from "../elf/file";
import { whenReady } from "../sys/poll";
import { fileCall } from "../sys/syscall";

const CHUNK_BYTES = 1024 * 1024;
const HEAD_BYTES = 512;
const MAGIC_BYTES = 8;

export interface InputOptions {
  /** In bytes, where that is less than the usual limits. */
  readonly limit?: number;
  /** Judges the first bytes. If it gives false only those are read, for the parser to refuse. */
  hasMagic?(head: Buffer): boolean;
}

/** A small text file of /proc or /sys, or undefined if it cannot be read. */
export function readTextIfPossible(
  path: string,
  encoding: BufferEncoding = "utf8",
): string | undefined {
  return ifPossible(() => fileCall(path, () => readFileSync(path, encoding)));
}

/** A whole file that a user named. It may be a pipe or a device that never ends. */
export function readInputFile(path: string, options?: InputOptions): Buffer {
  const fd = fileCall(`open ${path}`, () => openSync(path, "r"));
  try {
    return readToEnd(fd, path, options);
  } finally {
    closeSync(fd);
  }
}

export function readToEnd(fd: number, name: string, options: InputOptions = {}): Buffer {
  const { size } = fileCall(`stat ${name}`, () => fstatSync(fd));
  const limit = options.limit ?? (size > 0 ? MAX_FILE_BYTES : MAX_STREAM_BYTES);
  const tooLarge = (): Error =>
    new FormatError(`${name} is larger than the limit of ${limit} bytes`);
  if (size > limit) throw tooLarge();
  const head = options.hasMagic ? readHead(fd, name) : Buffer.alloc(0);
  if (options.hasMagic?.(head) === false) return head;
  const chunks: Buffer[] = [];
  for (let total = 0; ; ) {
    // One byte more than a file holds finds its end without a second chunk.
    const chunk = Buffer.allocUnsafeSlow(
      total === 0 && size > 0 ? Math.max(size, head.length) + 1 : CHUNK_BYTES,
    );
    let filled = total === 0 ? head.copy(chunk) : 0;
    for (let count = 1; count > 0 && filled < chunk.length; filled += count) {
      count = readSome(fd, chunk.subarray(filled), name);
    }
    total += filled;
    if (total > limit) throw tooLarge();
    if (filled > 0) chunks.push(chunk.subarray(0, filled));
    if (filled < chunk.length)
      return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
  }
}

function readHead(fd: number, name: string): Buffer {
  const head = Buffer.allocUnsafe(HEAD_BYTES);
  let filled = 0;
  for (let count = 1; count > 0 && filled < MAGIC_BYTES; filled += count) {
    count = readSome(fd, head.subarray(filled), name);
  }
  return head.subarray(0, filled);
}

/** `readInputFile` for what must be ELF or raw BTF. Of anything else it reads only the start. */
export function readElfOrBtf(path: string): Buffer {
  return readInputFile(path, { hasMagic: (head) => isElf(head) || isRawBtf(head) });
}

/** Waits for input, even on a non-blocking fd, and gives the count of bytes read: 0 at the end. */
export function readSome(fd: number, into: Uint8Array, name: string): number {
  return whenReady("readable", fd, `read ${name}`, () => readSync(fd, into));
}
