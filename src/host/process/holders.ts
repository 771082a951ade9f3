import { readFdDetails } from "../../sys/fd";
import { kindOfTarget, type ObjectKind } from "../../sys/objects";
import { type Hold, iterateIfPossible } from "./holder-iterator";
import { Processes, processName } from "./processes";

export type Holder = {
  readonly pid: number;
  readonly comm: string;
};

/** Reading this many entries of /proc takes about as long as setting the iterator up. */
const PROC_ENTRIES_WORTH_READING = 3000;

/** The other processes that hold an fd of each object of a kind, by the object's id. */
export function findHolders(kind: ObjectKind): Map<number, Holder[]> {
  const holds =
    scanHolds(kind, PROC_ENTRIES_WORTH_READING) ?? iterateIfPossible(kind) ?? scanHolds(kind) ?? [];
  const holders = new Map<number, Holder[]>();
  let holder: { pid: number; comm: string | undefined } | undefined;
  for (const [pid, id] of holds.sort(([a], [b]) => a - b)) {
    if (holder?.pid !== pid) holder = { pid, comm: processName(pid) };
    if (holder.comm === undefined || pid === process.pid) continue;
    const known = holders.get(id) ?? [];
    if (known.at(-1)?.pid !== pid) known.push({ pid, comm: holder.comm });
    holders.set(id, known);
  }
  return holders;
}

/** Reads /proc. It gives up, with undefined, if that has more than `budget` entries. */
export function scanHolds(kind: ObjectKind, budget = Infinity): Hold[] | undefined {
  const processes = new Processes();
  const pids = processes.ids();
  let left = budget - pids.length;
  // Most processes are the kernel's threads, which have no files.
  const withFiles = pids.filter((pid) => {
    const count = left < 0 ? 0 : processes.countFiles(pid, left);
    left -= count;
    return count > 0;
  });
  if (left < 0) return undefined;
  const holds: Hold[] = [];
  for (const pid of withFiles) {
    for (const { fd, target } of processes.anonymousFiles(pid)) {
      if (kindOfTarget(target) !== kind) continue;
      const id = readFdDetails(`/proc/${pid}/fdinfo/${fd}`)(`${kind}_id`);
      if (id) holds.push([pid, Number(id)]);
    }
  }
  return holds;
}
