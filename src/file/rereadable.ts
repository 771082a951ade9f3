import { constants, fstatSync, readSync, unlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Fd } from "../sys/fd";
import { fileCall } from "../sys/syscall";
import { readSome } from "./input";
import { writeFully } from "./output";

/**
 * Input that is read twice, first to check it, in little memory. What comes from a pipe is kept in
 * a nameless temporary file.
 */
export class RereadableInput implements Disposable {
  private readonly copy: Fd | undefined;
  private length = 0;

  constructor(
    private readonly fd: number,
    private readonly name: string,
  ) {
    const isFile = fileCall(`stat ${name}`, () => fstatSync(fd)).isFile();
    this.copy = isFile ? undefined : namelessFile();
  }

  /** The first reading. Gives the count of bytes: 0 at the end. */
  readonly read = (into: Uint8Array): number => {
    const count = readSome(this.fd, into, this.name);
    if (this.copy) writeFully(this.copy.number, into.subarray(0, count), `a copy in ${tmpdir()}`);
    this.length += count;
    return count;
  };

  /** Reads the same bytes again, once the first reading has reached the end. */
  again(): (into: Uint8Array) => number {
    const fd = this.copy?.number ?? this.fd;
    const operation = `read ${this.name}`;
    // Standard input need not have stood at the start of its file.
    let position = Math.max(0, fileCall(operation, () => fstatSync(fd)).size - this.length);
    return (into) => {
      const count = fileCall(operation, () => readSync(fd, into, 0, into.length, position));
      position += count;
      return count;
    };
  }

  [Symbol.dispose](): void {
    this.copy?.[Symbol.dispose]();
  }
}

export function namelessFile(): Fd {
  const path = join(tmpdir(), `.tsbpf-${Math.random().toString(36).slice(2)}`);
  const fd = Fd.open(path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, 0o600);
  unlinkSync(path);
  return fd;
}
