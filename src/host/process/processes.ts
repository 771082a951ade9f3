import { existsSync, readdirSync, readlinkSync, statSync } from "node:fs";
import { ifPossible, SystemError } from "../../base/errors";
import { directoryEntries } from "../../file/directory";
import { readTextIfPossible } from "../../file/input";
import { fileCall } from "../../sys/syscall";
import { EACCES } from "../../uapi/errno";

/** The kernel gives its first pid namespace a fixed number. */
const FIRST_PID_NAMESPACE = "pid:[4026531836]";

/** An fd, and its `anon_inode:` name. */
export type AnonymousFile = { readonly fd: number; readonly target: string };

/** Reads /proc. A process that has gone, or that hides its files, has none. */
export class Processes {
  /** From Linux 6.2 on, the size of a directory of fds is their number. */
  private readonly tellsCounts = sizeOf("/proc/self/fd") > 0;

  /** Every process but this one, in order. */
  ids(): number[] {
    return numberedEntries("/proc").filter((pid) => pid !== process.pid);
  }

  /** How many fds a process has. Where they must be listed for that, it stops past `most`. */
  countFiles(pid: number, most: number): number {
    const path = `/proc/${pid}/fd`;
    return this.tellsCounts ? sizeOf(path) : countEntries(path, most);
  }

  /** Those of a process's fds that are no file, socket or pipe. */
  anonymousFiles(pid: number): AnonymousFile[] {
    return this.files(pid).filter(({ target }) => target.startsWith("anon_inode:"));
  }

  /** A process's fds, each with what /proc calls it. */
  files(pid: number): AnonymousFile[] {
    const files: AnonymousFile[] = [];
    for (const fd of numberedEntries(`/proc/${pid}/fd`)) {
      const path = `/proc/${pid}/fd/${fd}`;
      try {
        files.push({ fd, target: fileCall(path, () => readlinkSync(path)) });
      } catch (error) {
        if (!(error instanceof SystemError)) throw error;
        // The right to look is to the process, so the rest would be refused too.
        if (error.errno === EACCES) break;
      }
    }
    return files;
  }
}

/** In any other, /proc shows only some of the machine's processes, and under other pids. */
export function isInFirstPidNamespace(): boolean {
  const path = "/proc/self/ns/pid";
  return ifPossible(() => fileCall(path, () => readlinkSync(path))) === FIRST_PID_NAMESPACE;
}

/** Whether a path leads through a process that has ended, which /proc may report as EACCES. */
export function isOfEndedProcess(path: string): boolean {
  const directory = /^\/proc\/\d+\//.exec(path)?.[0];
  return directory !== undefined && !existsSync(directory);
}

/**
 * The id under which /proc shows a process's fds, namespaces and mounts. It is the pid, unless the
 * main thread has exited and left those to the other threads.
 */
export function liveThread(pid: number): number {
  const isAlive = (id: number): boolean => existsSync(`/proc/${id}/ns/mnt`);
  return isAlive(pid) ? pid : (numberedEntries(`/proc/${pid}/task`).find(isAlive) ?? pid);
}

/** Undefined if the process has gone. */
export function processName(pid: number): string | undefined {
  return readTextIfPossible(`/proc/${pid}/comm`)?.slice(0, -1);
}

function sizeOf(path: string): number {
  return ifPossible(() => fileCall(path, () => statSync(path).size)) ?? 0;
}

/** In rising order. */
function numberedEntries(directory: string): number[] {
  const names = ifPossible(() => fileCall(directory, () => readdirSync(directory))) ?? [];
  return names
    .map(Number)
    .filter(Number.isInteger)
    .sort((a, b) => a - b);
}

function countEntries(directory: string, most: number): number {
  let count = 0;
  ifPossible(() => {
    for (const _ of directoryEntries(directory)) if (++count > most) break;
  });
  return count;
}
