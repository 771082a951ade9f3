// The process in which an observer runs: how it is chosen in the kernel, recorded, and named.

import { fstatSync } from "node:fs";
import { basename } from "node:path";
import { readCString, u32Bytes } from "../base/bytes";
import { TsbpfError } from "../base/errors";
import { definedMembers } from "../base/records";
import { Host } from "../host/host";
import { firstPidOf, localPidFinder } from "../host/process/first-pids";
import { processName } from "../host/process/processes";
import {
  isPodNamed,
  namedWorkload,
  type ProcessDescription,
  type Workload,
} from "../host/process/workload";
import * as asm from "../insn/assemble";
import { copy, type FieldReader } from "../insn/tracing";
import { Cgroup } from "../link/cgroup/cgroup";
import { requireCgroupRoot } from "../link/cgroup/describe";
import { BpfMap } from "../map/map";
import { explained } from "../sys/refusal";
import type { Resources } from "../sys/resources";
import * as bpf from "../uapi/bpf";

/** At most one of these. The default is every process. */
export interface AuthorScope {
  /** A process, with all its threads. */
  readonly pid?: number | undefined;
  /** A pod's name, `NAMESPACE/NAME` or UID. */
  readonly pod?: string | undefined;
  /** A cgroup's directory, with those below it. */
  readonly cgroup?: string | undefined;
}

/** The start of an event. The first word has the mark and the tag that an EventRing reads. */
export const AUTHOR = { tag: 4, time: 8, tid: 16, pid: 20, cgroup: 24, comm: 32 } as const;
export const AUTHOR_BYTES = 48;
const REWALK_MS = 100;

/** Gives code that jumps to a label in any other process. `owner` gets the map that it may need. */
export function authorTest(
  { pid, pod, cgroup }: AuthorScope,
  owner: Resources,
): (other: asm.Label) => asm.Statement {
  if ([pid, pod, cgroup].filter((it) => it !== undefined).length > 1)
    throw new TsbpfError("give only one of 'pid', 'pod' and 'cgroup'");
  if (pid !== undefined) {
    const first = processName(pid) === undefined ? undefined : firstPidOf(pid);
    if (first === undefined) throw new TsbpfError(`there is no process ${pid}`);
    return (other) => [...currentPid, ...asm.jumpIf(bpf.BPF_JNE, 0, first, other)];
  }
  const path = pod === undefined ? cgroup : cgroupOfPod(pod);
  if (path === undefined) return () => [];
  using directory = Cgroup.open(path);
  const map = owner.add(
    BpfMap.create({
      name: "tsbpf_cgroup",
      type: "cgroup_array",
      keySize: 4,
      valueSize: 4,
      maxEntries: 1,
    }),
  );
  explained(
    () => map.update(0, u32Bytes(directory.fd.number)),
    () => `${path} is no cgroup v2 directory`,
  );
  return (other) =>
    [
      ...[asm.loadImm64(1, bpf.BPF_PSEUDO_MAP_FD, map.fd.number), asm.moveConstant(2, 0)],
      ...[asm.callHelper("current_task_under_cgroup"), asm.jumpIf(bpf.BPF_JNE, 0, 1, other)],
    ].flat();
}

/** Leaves the process's id in r0. */
export const currentPid: asm.Statement = [
  ...asm.callHelper("get_current_pid_tgid"),
  ...asm.computeConstant(bpf.BPF_RSH, 0, 32),
];

function cgroupOfPod(wanted: string): string {
  using host = new Host();
  const found = new Map<string | undefined, string>();
  for (const { cgroup } of Cgroup.walk(requireCgroupRoot())) {
    const workload = namedWorkload(cgroup.path, host);
    const isPodsOwn = namedWorkload(`/${basename(cgroup.path)}`, host).pod !== undefined;
    if (isPodsOwn && isPodNamed(workload, wanted))
      found.set(workload.pod_name ?? workload.pod, cgroup.path);
  }
  const [path, other] = found.values();
  if (other) throw new TsbpfError(`'${wanted}' can be ${[...found.keys()].join(" or ")}`);
  if (!path) throw new TsbpfError(`no pod's cgroup has the name or UID '${wanted}'`);
  return path;
}

/** Fills the start of the event at which `record` points. The process is named by its first thread. */
export function recordAuthor(record: number, fields: FieldReader): asm.Statement {
  const keep = (helper: string, offset: number): asm.Statement[] => [
    asm.callHelper(helper),
    asm.store(8, record, offset, 0),
  ];
  return [
    ...[
      asm.storeConstant(8, record, 0, 0),
      ...keep("ktime_get_ns", AUTHOR.time),
      ...keep("get_current_pid_tgid", AUTHOR.tid),
    ],
    ...[...keep("get_current_cgroup_id", AUTHOR.cgroup), asm.callHelper("get_current_task")],
    fields.load(8, 0, 0, "task_struct.group_leader"),
    copy([record, AUTHOR.comm], 16, [0, fields.offset("task_struct.comm")]),
  ].flat();
}

type KnownCgroup = { readonly mount: string; readonly path: string; readonly workload: Workload };

/** A process may have ended before its event is read, so its pod or service comes from its cgroup. */
export class AuthorNames {
  private readonly localPid = localPidFinder();
  private known = new Map<bigint, KnownCgroup>();
  private earlier = new Map<bigint, KnownCgroup>();
  private walkedAt = -Infinity;

  constructor() {
    this.walk();
  }

  /** The pid is 0 for a process that this pid namespace does not have, or no longer. */
  describe(event: Buffer): ProcessDescription {
    const pid = this.localPid(event.readUInt32LE(AUTHOR.pid)) ?? 0;
    const comm = readCString(event, AUTHOR.comm, AUTHOR_BYTES);
    return definedMembers({ pid, comm }, this.find(event.readBigUInt64LE(AUTHOR.cgroup))?.workload);
  }

  /** As a hook has it. */
  cgroup(id: bigint): { path?: string; mount?: string } {
    const { path, mount } = this.find(id) ?? {};
    return { path, mount };
  }

  private find(id: bigint): KnownCgroup | undefined {
    const isKnown = this.known.has(id) || this.earlier.has(id);
    if (!isKnown && performance.now() > this.walkedAt + REWALK_MS) this.walk();
    return this.known.get(id) ?? this.earlier.get(id);
  }

  private walk(): void {
    using host = new Host();
    const mount = Cgroup.rootPath() ?? "";
    [this.earlier, this.known] = [this.known, new Map()];
    for (const { cgroup } of mount ? Cgroup.walk(mount) : []) {
      const path = cgroup.path.slice(mount.length) || "/";
      this.known.set(fstatSync(cgroup.fd.number, { bigint: true }).ino, {
        mount,
        path,
        workload: namedWorkload(path, host),
      });
    }
    this.walkedAt = performance.now();
  }
}
