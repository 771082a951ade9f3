import {
  constants,
  fstatSync,
  ftruncateSync,
  realpathSync,
  type Stats,
  statfsSync,
  statSync,
  unlinkSync,
  writeSync,
} from "node:fs";
import { ifPossible } from "../base/errors";
import { Fd } from "../sys/fd";
import { blockUntil, whenReady } from "../sys/poll";
import { fileCall, syscall, systemError } from "../sys/syscall";
import { ENOSPC, EPIPE } from "../uapi/errno";
import { POLLERR, POLLHUP } from "../uapi/system";

/** Writes all of `bytes`, however slow the reader is and even to a non-blocking fd. */
export function writeFully(fd: number, bytes: Uint8Array, name: string): void {
  for (let done = 0; done < bytes.length; ) {
    done += whenReady("writable", fd, `write ${name}`, () => writeSync(fd, bytes, done));
  }
}

/** Waits until `fd` takes bytes, and fails if it has no reader, is not for writing, or its disk is full. */
export function requireWritable(fd: number, name: string): void {
  const operation = `write ${name}`;
  if (blockUntil("writable", fd) & (POLLERR | POLLHUP)) throw systemError(operation, EPIPE);
  const file = fileCall(operation, () => fstatSync(fd));
  // A socket would pass on a message of no bytes.
  if (!file.isSocket()) syscall("write", fd, 0, 0);
  const path = `/proc/self/fd/${fd}`;
  const disk = file.isFile() ? ifPossible(() => fileCall(path, () => statfsSync(path))) : undefined;
  if (disk && disk.blocks > 0 && disk.bfree === 0) throw systemError(operation, ENOSPC);
}

/** What a file is to hold. */
export interface Contents {
  readonly length: number;
  /** Lends the bytes from `start` to `end`, piece by piece. */
  pieces(start: number, end: number): Iterable<Uint8Array>;
}

/**
 * Writes into the very file that `path` names, so that its links and whoever has it open see the
 * result. A disk that is full leaves the file as it was. `mode` is for a new file.
 */
export function writeOutputFile(path: string, bytes: Uint8Array, mode?: number): void {
  const pieces = (start: number, end: number): Uint8Array[] => [bytes.subarray(start, end)];
  writeInPlace(path, { length: bytes.length, pieces }, mode);
}

export function writeInPlace(path: string, contents: Contents, mode = 0o666): void {
  const old = fileStatus(path);
  const stream = old && standardStreamOf(old);
  if (stream !== undefined) {
    writeAll(stream, contents, path);
    return;
  }
  using file = Fd.open(path, constants.O_WRONLY | constants.O_CREAT, mode);
  if (old && !old.isFile()) {
    writeAll(file.number, contents, path);
    return;
  }
  const operation = `write ${path}`;
  const overwrite = (start: number, end: number): void => {
    let position = start;
    for (const piece of contents.pieces(start, end)) {
      for (let done = 0; done < piece.length; ) {
        done += writeSync(file.number, piece, done, piece.length - done, position + done);
      }
      position += piece.length;
    }
  };
  // What lies beyond the old end goes first, since that is the part that needs new room.
  const oldEnd = Math.min(old?.size ?? 0, contents.length);
  try {
    fileCall(operation, () => overwrite(oldEnd, contents.length));
  } catch (error) {
    const undo = (): void =>
      old ? ftruncateSync(file.number, old.size) : unlinkSync(realpathSync(path));
    ifPossible(() => fileCall(operation, undo));
    throw error;
  }
  fileCall(operation, () => {
    overwrite(0, oldEnd);
    if (old && old.size > contents.length) ftruncateSync(file.number, contents.length);
  });
}

export function fileStatus(path: string): Stats | undefined {
  return fileCall(`open ${path}`, () => statSync(path, { throwIfNoEntry: false }));
}

/**
 * 1 or 2, if the file is this process's standard output or error. Opened anew it would have a position
 * of its own, and what others write to it would land on top.
 */
export function standardStreamOf({ dev, ino }: Stats): number | undefined {
  return [1, 2].find((fd) => {
    const stream = ifPossible(() => fileCall("fstat", () => fstatSync(fd)));
    return stream?.dev === dev && stream.ino === ino;
  });
}

function writeAll(fd: number, contents: Contents, name: string): void {
  for (const piece of contents.pieces(0, contents.length)) writeFully(fd, piece, name);
}
