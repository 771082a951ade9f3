import {
  constants,
  fchmodSync,
  fchownSync,
  fsyncSync,
  lstatSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
} from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { asOperation, unlessErrno } from "../base/errors";
import { Fd } from "../sys/fd";
import { Resources } from "../sys/resources";
import { fileCall } from "../sys/syscall";
import { EACCES, EBUSY, EINVAL, EPERM, EROFS } from "../uapi/errno";
import { fileStatus, standardStreamOf, writeFully, writeInPlace } from "./output";
import { namelessFile } from "./rereadable";

const PIECE_BYTES = 1024 * 1024;
const DESCRIPTOR_PATH = /^\/(dev|proc\/[^/]+)\/fd\/\d+$/;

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

  /** `mode` is for a new file. */
  constructor(
    private readonly path: string,
    private readonly mode = 0o666,
  ) {
    const old = fileStatus(path);
    const stream = old && standardStreamOf(old);
    this.isDirect = old !== undefined && !old.isFile();
    if (this.isDirect) {
      this.fd = stream ?? this.resources.add(Fd.open(path, constants.O_WRONLY)).number;
      return;
    }
    if (stream === undefined)
      this.replacement = this.resources.add(replacementFor(path, old, mode));
    this.fd = (this.replacement?.file ?? this.resources.add(namelessFile())).number;
  }

  write(bytes: Uint8Array): void {
    writeFully(this.fd, bytes, this.path);
    this.length += bytes.length;
  }

  commit(): void {
    if (this.isDirect || this.replacement?.rename()) return;
    const pieces = (start: number, end: number): Iterable<Uint8Array> => this.pieces(start, end);
    writeInPlace(this.path, { length: this.length, pieces }, this.mode);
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

/** Undefined where a rename would change more than the file's contents. */
function replacementFor(
  path: string,
  old: Stats | undefined,
  mode: number,
): Replacement | undefined {
  const operation = `open ${path}`;
  if (!old) {
    const isDanglingLink = fileCall(operation, () => lstatSync(path, { throwIfNoEntry: false }));
    return isDanglingLink ? undefined : asOperation(operation, () => new Replacement(path, mode));
  }
  if (old.nlink !== 1 || DESCRIPTOR_PATH.test(resolve(path))) return undefined;
  using made = new Resources();
  return unlessErrno([EACCES, EPERM, EROFS, EINVAL], () =>
    fileCall(operation, () => {
      const replacement = made.add(new Replacement(realpathSync(path), 0o600));
      fchownSync(replacement.file.number, old.uid, old.gid);
      fchmodSync(replacement.file.number, old.mode & 0o7777);
      made.move();
      return replacement;
    }),
  );
}

/** A temporary file beside the one that it is to replace. */
class Replacement implements Disposable {
  readonly file: Fd;
  private readonly path: string;

  constructor(
    private readonly destination: string,
    mode: number,
  ) {
    const name = `.${basename(destination).slice(0, 48)}.${Math.random().toString(36).slice(2)}`;
    this.path = join(dirname(destination), name);
    // O_EXCL refuses a name that exists, so a link planted there is never followed.
    this.file = Fd.open(this.path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, mode);
  }

  /** False if the destination is a mount point, as a file that is bound into a container is. */
  rename(): boolean {
    const renamed = unlessErrno([EBUSY], () =>
      fileCall(`write ${this.destination}`, () => {
        fsyncSync(this.file.number);
        renameSync(this.path, this.destination);
        return true;
      }),
    );
    return renamed ?? false;
  }

  [Symbol.dispose](): void {
    rmSync(this.path, { force: true });
    this.file[Symbol.dispose]();
  }
}
