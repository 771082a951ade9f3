// In a container, BPF programs see the pids of the machine's first namespace.

import { unlessRefused } from "../../base/errors";
import { fieldOffset } from "../../btf/lookup/field-offset";
import { kernelBtf } from "../btf/kernel";
import { Host } from "../host";
import { readKernelFields } from "../kernel/fields";
import { isInFirstPidNamespace } from "./processes";

/** Each task's id in this process's pid namespace, by its id in the first. It takes the kernel's BTF, CAP_BPF and CAP_PERFMON. */
function localPids(): Map<number, number> {
  using host = new Host();
  const btf = host.get(kernelBtf);
  const pid = "task_struct.thread_pid";
  const levels = [...readKernelFields("task", [[pid, "pid.level"]], host).values()].flat();
  // The iterator visits this namespace and those below it.
  const level = levels.reduce((a, b) => Math.min(a, b));
  const number =
    fieldOffset(btf, "pid.numbers") + level * btf.sizeOf(btf.find("upid", "struct") ?? 0);
  const tasks = readKernelFields("task", [[pid, number + fieldOffset(btf, "upid.nr")]], host);
  return new Map(Array.from(tasks, ([first, [local = 0]]) => [first, local]));
}

/** What `bpf_get_current_pid_tgid` gives in a process. Undefined if the kernel does not tell. */
export function firstPidOf(pid: number): number | undefined {
  if (isInFirstPidNamespace()) return pid;
  return [...(unlessRefused(localPids) ?? [])].find(([, local]) => local === pid)?.[0];
}

const REREAD_MS = 100;

/** Gives a function from the pid that a program has seen to the one that /proc has here. */
export function localPidFinder(): (pid: number) => number | undefined {
  if (isInFirstPidNamespace()) return (pid) => pid;
  const known = new Map<number, number>();
  let readAt = -Infinity;
  return (pid) => {
    if (!known.has(pid) && performance.now() > readAt + REREAD_MS) {
      for (const [first, local] of unlessRefused(localPids) ?? []) known.set(first, local);
      readAt = performance.now();
    }
    return known.get(pid);
  };
}
