import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { FormatError, hasErrno, ifPossible } from "../base/errors";
import { MAX_FILE_BYTES, MAX_STREAM_BYTES } from "../base/limits";
import { blockUntil } from "../sys/poll";
import { fileCall } from "../sys/syscall";
import { EAGAIN } from "../uapi/errno";

const CHUNK_BYTES = 1024 * 1024;

/** A small text file of /proc or /sys, or undefined if it cannot be read. */
export function readTextIfPossible(path: string): string | undefined {
  return ifPossible(() => fileCall(path, () => fs.readFileSync(path, "utf8")));
}

/** A whole file that a user named. It may be a pipe or a device that never ends. */
export function readInputFile(path: string): Buffer {
  const fd = fileCall(`open ${path}`, () => fs.openSync(path, "r"));
  try {
    return readToEnd(fd, path);
  } finally {
    fs.closeSync(fd);
  }
}

export function readToEnd(fd: number, name: string): Buffer {
  const { size } = fileCall(`stat ${name}`, () => fs.fstatSync(fd));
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
  return whenReady("readable", fd, `read ${name}`, () => fs.readSync(fd, into));
}

/** Writes all of `bytes`, however slow the reader is and even to a non-blocking fd. */
export function writeFully(fd: number, bytes: Uint8Array, name: string): void {
  for (let done = 0; done < bytes.length; ) {
    done += whenReady("writable", fd, `write ${name}`, () => fs.writeSync(fd, bytes, done));
  }
}

function whenReady(
  state: "readable" | "writable",
  fd: number,
  operation: string,
  transfer: () => number,
): number {
  for (;;) {
    try {
      return fileCall(operation, transfer);
    } catch (error) {
      if (!hasErrno(error, EAGAIN)) throw error;
      blockUntil(state, fd);
    }
  }
}

/**
 * A file that appears whole, at `commit`, or not at all. A device or a pipe is written directly,
 * since renaming would replace it.
 */
export class OutputFile implements Disposable {
  private fd: number | undefined;
  private temporary: string | undefined;
  private readonly destination: string;

  /** A file that is replaced keeps its permissions; `mode` is for a new one. */
  constructor(
    private readonly path: string,
    mode = 0o666,
  ) {
    const operation = `open ${path}`;
    const old = fileCall(operation, () => fs.statSync(path, { throwIfNoEntry: false }));
    if (old && !old.isFile()) {
      this.destination = path;
      this.fd = fileCall(operation, () => fs.openSync(path, "w"));
      return;
    }
    this.destination = old ? fileCall(operation, () => fs.realpathSync(path)) : path;
    const name = `.${basename(this.destination).slice(0, 48)}.${Math.random().toString(36).slice(2)}`;
    const temporary = join(dirname(this.destination), name);
    // "x" refuses a name that exists, so a link planted there is never followed.
    this.fd = fileCall(operation, () =>
      fs.openSync(temporary, "wx", old ? old.mode & 0o777 : mode),
    );
    this.temporary = temporary;
  }

  write(bytes: Uint8Array): void {
    writeFully(this.fd as number, bytes, this.path);
  }

  commit(): void {
    const { temporary } = this;
    if (temporary === undefined) return;
    fileCall(`write ${this.path}`, () => {
      fs.fsyncSync(this.fd as number);
      fs.renameSync(temporary, this.destination);
    });
    this.temporary = undefined;
  }

  [Symbol.dispose](): void {
    if (this.temporary !== undefined) fs.rmSync(this.temporary, { force: true });
    if (this.fd !== undefined) fs.closeSync(this.fd);
    this.fd = this.temporary = undefined;
  }
}

export function writeOutputFile(path: string, bytes: Uint8Array): void {
  using file = new OutputFile(path);
  file.write(bytes);
  file.commit();
}

/** A directory's entries as the kernel gives them. `readdirSync` would read them all, and sort them. */
export function* directoryEntries(
  path: string | Buffer,
  encoding: BufferEncoding = "utf8",
): Generator<fs.Dirent> {
  const operation = `read ${path}`;
  const directory = fileCall(operation, () => fs.opendirSync(path, { encoding, bufferSize: 256 }));
  const next = (): fs.Dirent | null => fileCall(operation, () => directory.readSync());
  try {
    for (let entry = next(); entry; entry = next()) yield entry;
  } finally {
    directory.closeSync();
  }
}
