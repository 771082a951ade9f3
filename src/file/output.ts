import {
  closeSync,
  fsyncSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { whenReady } from "../sys/poll";
import { fileCall } from "../sys/syscall";

/** Writes all of `bytes`, however slow the reader is and even to a non-blocking fd. */
export function writeFully(fd: number, bytes: Uint8Array, name: string): void {
  for (let done = 0; done < bytes.length; ) {
    done += whenReady("writable", fd, `write ${name}`, () => writeSync(fd, bytes, done));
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
    const old = fileCall(operation, () => statSync(path, { throwIfNoEntry: false }));
    if (old && !old.isFile()) {
      this.destination = path;
      this.fd = fileCall(operation, () => openSync(path, "w"));
      return;
    }
    this.destination = old ? fileCall(operation, () => realpathSync(path)) : path;
    const name = `.${basename(this.destination).slice(0, 48)}.${Math.random().toString(36).slice(2)}`;
    const temporary = join(dirname(this.destination), name);
    // "x" refuses a name that exists, so a link planted there is never followed.
    this.fd = fileCall(operation, () => openSync(temporary, "wx", old ? old.mode & 0o777 : mode));
    this.temporary = temporary;
  }

  write(bytes: Uint8Array): void {
    writeFully(this.fd as number, bytes, this.path);
  }

  commit(): void {
    const { temporary } = this;
    if (temporary === undefined) return;
    fileCall(`write ${this.path}`, () => {
      fsyncSync(this.fd as number);
      renameSync(temporary, this.destination);
    });
    this.temporary = undefined;
  }

  [Symbol.dispose](): void {
    if (this.temporary !== undefined) rmSync(this.temporary, { force: true });
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = this.temporary = undefined;
  }
}

export function writeOutputFile(path: string, bytes: Uint8Array): void {
  using file = new OutputFile(path);
  file.write(bytes);
  file.commit();
}
