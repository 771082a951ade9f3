import { TsbpfError } from "../../base/errors";
import { readTextIfPossible } from "../../file/input";

/** Expands the kernel's list form: `0-2,5` gives 0, 1, 2 and 5. */
export function parseCpuList(text: string): number[] {
  return [...text.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, i) => Number(first) + i),
  );
}

function cpus(state: string): number[] {
  const path = `/sys/devices/system/cpu/${state}`;
  const list = parseCpuList(readTextIfPossible(path) ?? "");
  if (list.length === 0) throw new TsbpfError(`can't read the list of CPUs from ${path}`);
  return list;
}

/** Per-CPU values have a slot for each of these, online or not. */
export function possibleCpuCount(): number {
  return cpus("possible").length;
}

export function onlineCpus(): number[] {
  return cpus("online");
}
