import { readlinkSync } from "node:fs";
import { rawSyscall } from "../../native-shims/libc";
import { TsbpfError } from "../errors";
import { Fd, readFdDetails } from "../sys/fd";
import { kindOfTarget, type ObjectKind } from "../sys/objects";
import { fileCall } from "../sys/syscall";
import { readTextIfPossible } from "./files";
import type { Hold } from "./holder-iterator";

export type Holder = {
  readonly pid: number;
  readonly comm: string;
};

/** Reading this many entries of /proc takes about as long as setting the iterator up. */
const PROC_ENTRIES_WORTH_READING = 3000;
/** The kernel gives its first pid namespace a fixed number. */
const FIRST_PID_NAMESPACE = "pid:[4026531836]";

const AT_FDCWD = -100;
const O_CLOEXEC = 0o2000000;
/** Offsets in `struct linux_dirent64`. */
const [DIRENT_LENGTH, DIRENT_NAME] = [16, 19];
const [DIGIT_0, DIGIT_9, LETTER_A] = [0x30, 0x39, 0x61];

/** The other processes that hold an fd of each object of a kind, by the object's id. */
export function findHolders(kind: ObjectKind): Map<number, Holder[]> {
  const holds =
    scanHolds(kind, PROC_ENTRIES_WORTH_READING) ?? iterateIfPossible(kind) ?? scanHolds(kind) ?? [];
  const holders = new Map<number, Holder[]>();
  let holder: { pid: number; comm: string | undefined } | undefined;
  for (const [pid, id] of holds.sort(([a], [b]) => a - b)) {
    if (holder?.pid !== pid)
      holder = { pid, comm: readTextIfPossible(`/proc/${pid}/comm`)?.slice(0, -1) };
    if (holder.comm === undefined || pid === process.pid) continue;
    const known = holders.get(id) ?? [];
    if (known.at(-1)?.pid !== pid) known.push({ pid, comm: holder.comm });
    holders.set(id, known);
  }
  return holders;
}

/** Reads /proc. It gives up, with undefined, once that proves to have more than `budget` entries. */
export function scanHolds(kind: ObjectKind, budget = Infinity): Hold[] | undefined {
  const scratch = newScratch();
  const pids = processIds();
  const holds: Hold[] = [];
  let left = budget - 2 * pids.length;
  for (const pid of pids) {
    const files = left < 0 ? undefined : filesOf(pid, scratch, left);
    if (!files) return undefined;
    left -= files.length;
    for (const file of files) {
      if (kindOfTarget(file[1]) !== kind) continue;
      const id = readFdDetails(`/proc/${pid}/fdinfo/${file[0]}`)(`${kind}_id`);
      if (id) holds.push([pid, Number(id)]);
    }
  }
  return holds;
}

function iterateIfPossible(kind: ObjectKind): Hold[] | undefined {
  try {
    const namespace = fileCall("readlink", () => readlinkSync("/proc/self/ns/pid"));
    // In a container, the iterator's pids would mean other processes, or none.
    if (namespace !== FIRST_PID_NAMESPACE) return undefined;
    const { iterateHolds } = require("./holder-iterator") as typeof import("./holder-iterator");
    return iterateHolds(kind);
  } catch (error) {
    if (error instanceof TsbpfError) return undefined;
    throw error;
  }
}

/** Every process but this one, in order. */
export function processIds(): number[] {
  using proc = openDirectory("/proc");
  const pids = proc && numberedEntries(proc, newScratch(), Infinity);
  return pids?.filter((pid) => pid !== process.pid) ?? [];
}

type OpenFile = [fd: number, target: string];

/** A process's fds, each with its `anon_inode:` name, or else "". None if the process has gone. */
export function openFiles(pid: number): OpenFile[] {
  return filesOf(pid, newScratch(), Infinity) ?? [];
}

function filesOf(pid: number, scratch: Buffer, most: number): OpenFile[] | undefined {
  using directory = openDirectory(`/proc/${pid}/fd`);
  if (!directory) return [];
  return numberedEntries(directory, scratch, most)?.map((fd) => {
    const length = rawSyscall("readlinkat", directory.number, `${fd}`, scratch, 32);
    // Most are files, sockets or pipes, for which a string would only be garbage.
    const isAnonymous = length > 0 && scratch[0] === LETTER_A;
    return [fd, isAnonymous ? scratch.toString("latin1", 0, length) : ""];
  });
}

// By system calls, since Node's readdir lists all of a directory, however large, and then sorts it.

function newScratch(): Buffer {
  return Buffer.allocUnsafeSlow(32 * 1024);
}

function openDirectory(path: string): Fd | undefined {
  const result = rawSyscall("openat", AT_FDCWD, path, O_CLOEXEC);
  return result < 0 ? undefined : new Fd(result);
}

/** In the rising order that /proc gives them in. Undefined if there are more than `most`. */
function numberedEntries(directory: Fd, scratch: Buffer, most: number): number[] | undefined {
  const numbers: number[] = [];
  while (numbers.length <= most) {
    const length = rawSyscall("getdents64", directory.number, scratch, scratch.length);
    if (length <= 0) return numbers;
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
  return undefined;
}

/** Not by Buffer's method, whose checks would wake V8's optimizer on every start. */
function entryLength(entries: Buffer, at: number): number {
  return (entries[at + DIRENT_LENGTH] ?? 0) + 256 * (entries[at + DIRENT_LENGTH + 1] ?? 0);
}
