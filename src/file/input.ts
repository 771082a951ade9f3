import { closeSync, fstatSync, openSync, readFileSync, readSync } from "node:fs";
import { FormatError, ifPossible } from "../base/errors";
import { MAX_FILE_BYTES, MAX_STREAM_BYTES } from "../base/limits";
import { whenReady } from "../sys/poll";
import { fileCall } from "../sys/syscall";

const CHUNK_BYTES = 1024 * 1024;

/** A small text file of /proc or /sys, or undefined if it cannot be read. */
export function readTextIfPossible(path: string): string | undefined {
  return ifPossible(() => fileCall(path, () => readFileSync(path, "utf8")));
}

/** A whole file that a user named. It may be a pipe or a device that never ends. */
export function readInputFile(path: string): Buffer {
  const fd = fileCall(`open ${path}`, () => openSync(path, "r"));
  try {
    return readToEnd(fd, path);
  } finally {
    closeSync(fd);
  }
}

export function readToEnd(fd: number, name: string): Buffer {
  const { size } = fileCall(`stat ${name}`, () => fstatSync(fd));
  const limit = size > 0 ? MAX_FILE_BYTES : MAX_STREAM_BYTES;
  const tooLarge = (): Error =>
    new FormatError(`${name} is larger than the limit of ${limit} bytes`);
  if (size > limit) throw tooLarge();
  const chunks: Buffer[] = [];
  for (let total = 0; ; ) {
    // One byte more than a file holds finds its end without a second chunk.
    const chunk = Buffer.allocUnsafeSlow(total === 0 && size > 0 ? size + 1 : CHUNK_BYTES);
    let filled = 0;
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

/** Waits for input, even on a non-blocking fd, and gives the count of bytes read: 0 at the end. */
export function readSome(fd: number, into: Uint8Array, name: string): number {
  return whenReady("readable", fd, `read ${name}`, () => readSync(fd, into));
}
