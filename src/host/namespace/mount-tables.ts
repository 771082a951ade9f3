import { readlinkSync } from "node:fs";
import { ifPossible } from "../../base/errors";
import { pathText } from "../../base/exact-path";
import { readTextIfPossible } from "../../file/input";
import { fileCall } from "../../sys/syscall";
import type { Host } from "../host";
import { unescapeMountPath } from "../mounts";
import { processSurvey } from "../process/survey";

/** A mount in some mount namespace. */
export interface VisibleMount {
  readonly type: string;
  /** `major:minor`, which tells one file system from another. */
  readonly device: string;
  /** What of the file system is mounted: a directory, or a namespace such as `net:[4026531840]`. */
  readonly root: string;
  /** Where it is mounted, as its own namespace sees it. */
  readonly directory: string;
  /** How this process reaches it. */
  readonly path: string;
  /** The bytes of those three, whose text has `\xNN` for what is not UTF-8. */
  readonly bytes: { readonly root: Buffer; readonly directory: Buffer; readonly path: Buffer };
  /** The first process of its mount namespace. Undefined in this process's own. */
  readonly pid: number | undefined;
}

const WANTED = / - (bpf|nsfs|cgroup2) /;

/** The bpffs, cgroup v2 and namespace mounts of every mount namespace that has a process, ours first. */
export function visibleMounts(host: Host): VisibleMount[] {
  // A process's table has only what lies below its root.
  const viewOf = (thread: number, namespace: number): string => {
    const path = `/proc/${thread}/root`;
    return `${namespace} ${ifPossible(() => fileCall(path, () => readlinkSync(path)))}`;
  };
  const { processes } = host.get(processSurvey);
  const own = processes.filter(({ pid }) => pid === process.pid);
  const read = new Set(own.map(({ pid, mountNamespace }) => viewOf(pid, mountNamespace)));
  const mounts = mountTable(undefined) ?? [];
  for (const { pid, thread, mountNamespace } of processes) {
    const view = viewOf(thread, mountNamespace);
    const table = read.has(view) ? undefined : mountTable(pid, thread);
    if (!table) continue;
    read.add(view);
    for (const mount of table) mounts.push(mount);
  }
  return mounts;
}

/** One process's, by default this one's. Undefined if it has gone. */
export function mountTable(pid: number | undefined, thread = pid): VisibleMount[] | undefined {
  const lines = readTextIfPossible(`/proc/${thread ?? "self"}/mountinfo`, "latin1")?.split("\n");
  return lines?.flatMap((line) => {
    const type = WANTED.exec(line)?.[1];
    if (!type) return [];
    const [, , device = "", root = "", directory = ""] = line.split(" ", 5);
    const bytes = {
      root: unescapeMountPath(root),
      directory: unescapeMountPath(directory),
      path: unescapeMountPath(pid === undefined ? directory : `/proc/${thread}/root${directory}`),
    };
    return {
      type,
      device,
      root: pathText(bytes.root),
      directory: pathText(bytes.directory),
      path: pathText(bytes.path),
      bytes,
      pid,
    };
  });
}

/** The number of the namespace of this kind that a mount keeps, if it keeps one. */
export function mountedNamespace({ root }: VisibleMount, kind: "net" | "mnt"): number | undefined {
  return root.startsWith(`${kind}:[`)
    ? Number.parseInt(root.slice(kind.length + 2), 10)
    : undefined;
}
