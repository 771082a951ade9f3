import { isUtf8 } from "node:buffer";
import {
  constants,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsyncSync,
  readlinkSync,
  readSync,
  renameSync,
  rmSync,
  type Stats,
} from "node:fs";
import { basename, dirname, isAbsolute, resolve } from "node:path";
import { asOperation, hasErrno, SystemError, TsbpfError, unlessErrno } from "../base/errors";
import { Fd } from "../sys/fd";
import { Resources } from "../sys/resources";
import { fileCall, systemError } from "../sys/syscall";
import { EACCES, EBUSY, EINVAL, ELOOP, ENOENT, EPERM, EROFS } from "../uapi/errno";
import { fileStatus, standardStreamOf, writeFully, writeInPlace } from "./output";
import { namelessFile } from "./rereadable";

const PIECE_BYTES = 1024 * 1024;
const DESCRIPTOR_PATH = /^\/(dev|proc\/[^/]+(\/task\/\d+)?)\/fd\/\d+$/;
const MOST_LINKS = 40;
const PRIVATE_MODE = 0o600;
const NOT_FOR_OWNER = 0o077;
const MUST_BE_NEW = "what is for its owner alone goes into a new file";

/**
 * A file that gets its contents whole, at `commit`, or not at all. It is replaced in one step where
 * that keeps its owner, mode and links, and otherwise written in place. A device or a pipe is written
 * directly.
 */
export class StagedFile implements Disposable {
  private readonly resources = new Resources();
  private readonly fd: number;
  private readonly isDirect: boolean;
  private readonly replacement: Replacement | undefined;
  private length = 0;

  /** A private file is always a new one, as that of `createPrivateFile` is. */
  constructor(
    private readonly path: string,
    { isPrivate = false } = {},
  ) {
    const old = fileStatus(path);
    const stream = old && standardStreamOf(old);
    this.isDirect = old !== undefined && !old.isFile();
    if (this.isDirect) {
      this.fd = stream ?? this.resources.add(Fd.open(path, constants.O_WRONLY)).number;
      return;
    }
    if (isPrivate) this.replacement = this.resources.add(privateReplacement(path, old));
    else if (stream === undefined)
      this.replacement = this.resources.add(likeReplacement(path, old));
    this.fd = (this.replacement?.file ?? this.resources.add(namelessFile())).number;
  }

  write(bytes: Uint8Array): void {
    writeFully(this.fd, bytes, this.path);
    this.length += bytes.length;
  }

  commit(): void {
    if (this.isDirect || this.replacement?.rename()) return;
    const pieces = (start: number, end: number): Iterable<Uint8Array> => this.pieces(start, end);
    writeInPlace(this.path, { length: this.length, pieces });
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private *pieces(start: number, end: number): Generator<Uint8Array> {
    const piece = Buffer.allocUnsafe(PIECE_BYTES);
    for (let at = start; at < end; at += PIECE_BYTES) {
      yield piece.subarray(0, readSync(this.fd, piece, 0, Math.min(PIECE_BYTES, end - at), at));
    }
  }
}

/**
 * Opens an empty file that only its owner can read, for what is written bit by bit. It takes the place
 * of an old one, so that no hard link or open fd of that shows the new data. A device, a pipe or a path
 * such as /dev/stdout is opened as it is.
 */
export function createPrivateFile(path: string): Fd {
  const old = fileStatus(path);
  using replacement = old && !old.isFile() ? undefined : privateReplacement(path, old);
  if (!replacement) return Fd.open(path, constants.O_WRONLY | constants.O_TRUNC);
  replacement.rename();
  return replacement.file.duplicate();
}

/** Undefined where the path stands for an fd. */
function privateReplacement(path: string, old: Stats | undefined): Replacement | undefined {
  const operation = `open ${path}`;
  const destination = lastLinkTarget(path);
  if (destination === undefined) return undefined;
  using made = new Resources();
  try {
    const replacement = made.add(new Replacement(destination, PRIVATE_MODE, true));
    const fd = replacement.file.number;
    // The umask may have taken the owner's own rights.
    fileCall(operation, () => fchmodSync(fd, PRIVATE_MODE));
    if (fileCall(operation, () => fstatSync(fd)).mode & NOT_FOR_OWNER)
      throw new TsbpfError(`${operation}: its file system cannot keep a file for its owner alone`);
    made.move();
    return replacement;
  } catch (cause) {
    if (!(cause instanceof SystemError)) throw cause;
    const isDenied = old && hasErrno(cause, EACCES, EPERM, EROFS);
    const explanation = isDenied ? `${MUST_BE_NEW}, and its directory allows none` : undefined;
    throw new SystemError(operation, cause.errno, cause.reason, { explanation, cause });
  }
}

/** One with the old file's owner and mode. Undefined where a rename would change more than the contents. */
function likeReplacement(path: string, old: Stats | undefined): Replacement | undefined {
  const operation = `open ${path}`;
  const destination = lastLinkTarget(path);
  if (destination === undefined) return undefined;
  if (!old) return asOperation(operation, () => new Replacement(destination, 0o666));
  if (old.nlink !== 1) return undefined;
  using made = new Resources();
  return unlessErrno([EACCES, EPERM, EROFS, EINVAL], () =>
    fileCall(operation, () => {
      const replacement = made.add(new Replacement(destination, PRIVATE_MODE));
      fchownSync(replacement.file.number, old.uid, old.gid);
      fchmodSync(replacement.file.number, old.mode & 0o7777);
      made.move();
      return replacement;
    }),
  );
}

/**
 * Where the symbolic links at the end of a path lead, or undefined if to an fd. `realpath` would fail
 * for a file that is yet to be made, and take /proc/PID/root for our own root.
 */
function lastLinkTarget(start: string): string | undefined {
  let path = start;
  for (let links = 0; links <= MOST_LINKS; links++) {
    if (DESCRIPTOR_PATH.test(resolve(path))) return undefined;
    const read = (): Buffer => fileCall(`open ${start}`, () => readlinkSync(path, "buffer"));
    const target = unlessErrno([EINVAL, ENOENT], read);
    if (!target) return path;
    if (!isUtf8(target))
      throw new TsbpfError(`open ${start}: it links to a name that is not UTF-8`);
    path = isAbsolute(`${target}`) ? `${target}` : `${dirname(path)}/${target}`;
  }
  throw systemError(`open ${start}`, ELOOP);
}

/** A temporary file beside the one that it is to replace. */
class Replacement implements Disposable {
  readonly file: Fd;
  private readonly path: string;

  constructor(
    private readonly destination: string,
    mode: number,
    private readonly isRequired = false,
  ) {
    const name = `.${basename(destination).slice(0, 48)}.${Math.random().toString(36).slice(2)}`;
    this.path = `${dirname(destination)}/${name}`;
    // O_EXCL refuses a name that exists, so a link planted there is never followed.
    this.file = Fd.open(this.path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, mode);
  }

  /**
   * False if the destination is a mount point, as a file that is bound into a container is. For a
   * replacement that is required, that is an error.
   */
  rename(): boolean {
    try {
      fileCall(`write ${this.destination}`, () => {
        fsyncSync(this.file.number);
        renameSync(this.path, this.destination);
      });
      return true;
    } catch (cause) {
      if (!hasErrno(cause, EBUSY)) throw cause;
      if (!this.isRequired) return false;
      const explanation = `${MUST_BE_NEW}, and this one is a mount point; mount its directory instead`;
      throw new SystemError(cause.operation, cause.errno, cause.reason, { explanation, cause });
    }
  }

  [Symbol.dispose](): void {
    rmSync(this.path, { force: true });
    this.file[Symbol.dispose]();
  }
}
