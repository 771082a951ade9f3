// By system calls, since Node's readdir lists all of a directory, however large, and then sorts it.
import { rawSyscall } from "../../native-shims/libc";
import { O_CLOEXEC } from "../sys/poll";
import { AT_FDCWD, dirent, STATX_SIZE, statx } from "../uapi/directory";
import { EACCES } from "../uapi/errno";

const MOST_FILE_BYTES = 1024;
const DIRENT_LENGTH = dirent.fields.d_reclen[1];
const DIRENT_NAME = dirent.fields.d_name[1];
const [DIGIT_0, DIGIT_9, LETTER_A] = [0x30, 0x39, 0x61];

/** An fd, and its `anon_inode:` name. */
export type AnonymousFile = { readonly fd: number; readonly target: string };

/** Reads /proc. A process that has gone, or that hides its files, has none. */
export class Processes {
  private readonly scratch = Buffer.allocUnsafeSlow(32 * 1024);
  private readonly size = new Uint32Array(this.scratch.buffer, statx.fields.stx_size[1], 1);
  /** From Linux 6.2 on, the size of a directory of fds is their number. */
  private readonly tellsCounts = this.sizeOf("/proc/self/fd") > 0;

  /** Every process but this one, in order. */
  ids(): number[] {
    const { pid: own } = process;
    return (
      withFile("/proc", (proc) => this.numberedEntries(proc))?.filter((pid) => pid !== own) ?? []
    );
  }

  /** How many fds a process has. Where they must be listed for that, it stops past `most`. */
  countFiles(pid: number, most: number): number {
    if (this.tellsCounts) return this.sizeOf(`/proc/${pid}/fd`);
    return withFile(`/proc/${pid}/fd`, (fds) => this.numberedEntries(fds, most).length) ?? 0;
  }

  /** Those of a process's fds that are no file, socket or pipe. */
  anonymousFiles(pid: number): AnonymousFile[] {
    return withFile(`/proc/${pid}/fd`, (fds) => this.anonymousFilesIn(fds)) ?? [];
  }

  private anonymousFilesIn(directory: number): AnonymousFile[] {
    const { scratch } = this;
    const files: AnonymousFile[] = [];
    for (const fd of this.numberedEntries(directory)) {
      const length = rawSyscall("readlinkat", directory, `${fd}`, scratch, 32);
      // The right to look is to the process, so the rest would be refused too.
      if (length === -EACCES) break;
      if (length > 0 && scratch[0] === LETTER_A) {
        files.push({ fd, target: scratch.toString(undefined, 0, length) });
      }
    }
    return files;
  }

  private sizeOf(path: string): number {
    const result = rawSyscall("statx", AT_FDCWD, path, 0, STATX_SIZE, this.scratch);
    return result < 0 ? 0 : (this.size[0] as number);
  }

  /** In the rising order that /proc gives them in. */
  private numberedEntries(directory: number, most = Infinity): number[] {
    const { scratch } = this;
    const numbers: number[] = [];
    while (numbers.length <= most) {
      const length = rawSyscall("getdents64", directory, scratch, scratch.length);
      if (length <= 0) break;
      for (let at = 0; at < length; at += entryLength(scratch, at)) {
        let end = at + DIRENT_NAME;
        let number = 0;
        for (
          let byte = scratch[end] ?? 0;
          byte >= DIGIT_0 && byte <= DIGIT_9;
          byte = scratch[++end] ?? 0
        ) {
          number = number * 10 + byte - DIGIT_0;
        }
        if (scratch[end] === 0) numbers.push(number);
      }
    }
    return numbers;
  }
}

/** The start of a file of /proc: enough for a name, or for the fdinfo of a BPF object. */
export function readProcFile(path: string): string | undefined {
  const bytes = Buffer.allocUnsafe(MOST_FILE_BYTES);
  const length = withFile(path, (fd) => rawSyscall("read", fd, bytes, MOST_FILE_BYTES)) ?? -1;
  return length < 0 ? undefined : bytes.toString(undefined, 0, length);
}

/** Undefined if it cannot be opened. */
function withFile<T>(path: string, use: (fd: number) => T): T | undefined {
  const fd = rawSyscall("openat", AT_FDCWD, path, O_CLOEXEC);
  if (fd < 0) return undefined;
  try {
    return use(fd);
  } finally {
    rawSyscall("close", fd);
  }
}

/** Not by Buffer's method, whose checks would wake V8's optimizer on every start. */
function entryLength(entries: Buffer, at: number): number {
  return (entries[at + DIRENT_LENGTH] ?? 0) + 256 * (entries[at + DIRENT_LENGTH + 1] ?? 0);
}
