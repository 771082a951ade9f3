import { constants, openSync, readFileSync, readlinkSync } from "node:fs";
import { rawSyscall } from "../../native-shims/libc";
import { ifPossible, TsbpfError, unlessErrno } from "../base/errors";
import { ENOENT } from "../uapi/errno";
import { fileCall, syscall } from "./syscall";

const F_DUPFD_CLOEXEC = 1030;
const FIRST_FREE_FD = 3;

/** Most handles are closed within the turn that opened them, and registering each would cost time and memory. */
const waiting = new Map<Fd, (fd: Fd) => boolean>();
let isWatchDue = false;

const isAny = (): boolean => true;

const closer = new FinalizationRegistry<{ number: number; mayClose(fd: Fd): boolean }>(
  ({ number, mayClose }) => {
    const fd = new Fd(number);
    if (ifPossible(() => mayClose(fd))) fd[Symbol.dispose]();
  },
);

/**
 * The one owner of a file descriptor.
 * @throws TsbpfError if it is used once it is closed.
 * @kernel any
 */
export class Fd implements Disposable {
  private value: number | undefined;
  private isWatched = false;

  constructor(value: number) {
    this.value = value;
    // bpf(2) reads fd 0 as "none" in several attributes, so no handle may sit there.
    if (value === 0) {
      try {
        this.value = syscall("fcntl", value, F_DUPFD_CLOEXEC, FIRST_FREE_FD);
      } finally {
        rawSyscall("close", value);
      }
    }
  }

  /** @internal */
  static open(path: string | Buffer, flags: number = constants.O_RDONLY, mode?: number): Fd {
    return new Fd(fileCall(`open ${path}`, () => openSync(path, flags, mode)));
  }

  /** The number itself, for a system call or a map's value. It throws once the fd is closed. */
  get number(): number {
    if (this.value === undefined) throw new TsbpfError("this handle is closed");
    return this.value;
  }

  /** @internal Another fd for what someone else has open. */
  static copyOf(fd: number): Fd {
    return new Fd(syscall("fcntl", fd, F_DUPFD_CLOEXEC, FIRST_FREE_FD));
  }

  /** @internal If it is dropped while it is open, it is closed when it is collected, provided `mayClose` then holds. */
  closeWhenCollected(mayClose: (fd: Fd) => boolean = isAny): this {
    if (!isWatchDue) queueMicrotask(Fd.watchWaiting);
    isWatchDue = true;
    if (!this.isWatched) waiting.set(this, mayClose);
    return this;
  }

  private static watchWaiting(): void {
    for (const [fd, mayClose] of waiting) {
      if (fd.value !== undefined) closer.register(fd, { number: fd.value, mayClose }, fd);
      fd.isWatched = true;
    }
    waiting.clear();
    isWatchDue = false;
  }

  duplicate(): Fd {
    return Fd.copyOf(this.number);
  }

  /** @internal What /proc calls the open file, such as `anon_inode:bpf-map`. */
  target(): string {
    const path = `/proc/self/fd/${this.number}`;
    const target = unlessErrno([ENOENT], () =>
      fileCall(`readlink ${path}`, () => readlinkSync(path)),
    );
    if (target !== undefined) return target;
    throw new TsbpfError(
      "/proc is not mounted, and only it tells what kind of object is open; run 'mount -t proc proc /proc'",
    );
  }

  /** @internal What only /proc tells about the open file. Without /proc, every key is missing. */
  details(): FdDetails {
    return readFdDetails(`/proc/self/fdinfo/${this.number}`);
  }

  [Symbol.dispose](): void {
    if (this.isWatched) closer.unregister(this);
    else waiting.delete(this);
    if (this.value !== undefined) rawSyscall("close", this.value);
    this.value = undefined;
  }
}

/** Looks up one `key:` line of an fdinfo file. */
export type FdDetails = (key: string) => string | undefined;

export function readFdDetails(path: string): FdDetails {
  return parseFdDetails(ifPossible(() => fileCall(path, () => readFileSync(path, "utf8"))) ?? "");
}

export function parseFdDetails(text: string): FdDetails {
  return (key) => {
    const start = text.indexOf(`\n${key}:`);
    if (start < 0) return undefined;
    return text.slice(start + key.length + 2, text.indexOf("\n", start + 1)).trim();
  };
}
