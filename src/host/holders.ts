import { readdirSync } from "node:fs";
import { rawSyscall } from "../../native-shims/libc";
import { ifPossible } from "../errors";
import { readFdDetails } from "../sys/fd";
import { kindOfTarget, type ObjectKind } from "../sys/objects";
import { fileCall } from "../sys/syscall";
import { readTextIfPossible } from "./files";

export type Holder = {
  readonly pid: number;
  readonly comm: string;
};

const AT_FDCWD = -100;

/** The other processes that hold an fd of each object of a kind, by the object's id. */
export function findHolders(kind: ObjectKind): Map<number, Holder[]> {
  const holders = new Map<number, Holder[]>();
  for (const pid of processIds()) {
    const ids = new Set<number>();
    for (const [fd, target] of openFiles(pid)) {
      if (kindOfTarget(target) !== kind) continue;
      ids.add(Number(readFdDetails(`/proc/${pid}/fdinfo/${fd}`)(`${kind}_id`)));
    }
    const comm = ids.size > 0 ? readTextIfPossible(`/proc/${pid}/comm`)?.slice(0, -1) : undefined;
    if (comm === undefined) continue;
    for (const id of ids) holders.set(id, [...(holders.get(id) ?? []), { pid, comm }]);
  }
  return holders;
}

/** Every process but this one, in order. */
export function processIds(): number[] {
  return numberedEntries("/proc").filter((pid) => pid !== process.pid);
}

/** A process's fds, each with the start of what it refers to. None if the process has gone. */
export function openFiles(pid: number): [fd: number, target: string][] {
  const target = Buffer.allocUnsafe(32);
  return numberedEntries(`/proc/${pid}/fd`).map((fd) => {
    const length = rawSyscall(
      "readlinkat",
      AT_FDCWD,
      `/proc/${pid}/fd/${fd}`,
      target,
      target.length,
    );
    return [fd, target.toString("latin1", 0, Math.max(length, 0))];
  });
}

function numberedEntries(directory: string): number[] {
  const names = ifPossible(() => fileCall(directory, () => readdirSync(directory))) ?? [];
  return names
    .map(Number)
    .filter(Number.isInteger)
    .sort((a, b) => a - b);
}
