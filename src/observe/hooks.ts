import { statSync } from "node:fs";
import { ifPossible } from "../base/errors";
import { Cgroup } from "../link/cgroup/cgroup";
import { cgroupTree } from "../link/cgroup/query";
import { devicePrograms } from "../link/net/device-query";
import { flowDissectorId } from "../link/net/flow-dissector";
import { fileCall } from "../sys/syscall";

/** A place in the kernel from which programs are run. */
export interface Hook {
  /** Such as `xdp`, `kprobe` or `cgroup_inet_egress`. */
  readonly type: string;
  /** A device, a cgroup's path, a function or a tracepoint. Empty if the type says it all. */
  readonly target: string;
}

/** A program on a hook that can be asked what it runs, whether a link put it there or not. */
export interface HookedProgram {
  readonly hook: Hook;
  readonly programId: number;
  /** How a link refers to the place: `cgroup 12`, `device 3` or `netns 4026531840`. */
  readonly place: string;
}

/** The programs of every cgroup in view, and of this network namespace and its devices. */
export function hookedPrograms(): HookedProgram[] {
  return [onCgroups, onDevices, onNamespace].flatMap((find) => ifPossible(find) ?? []);
}

function onCgroups(): HookedProgram[] {
  const root = Cgroup.rootPath();
  if (root === undefined) return [];
  return [...cgroupTree(root)].flatMap(({ path, attachments }) => {
    // A cgroup's id is the number of its directory's inode.
    const place = `cgroup ${inode(path)}`;
    const target = path.slice(root.length) || "/";
    return attachments.map(({ hook, programId }) => ({
      hook: { type: hook.name, target },
      programId,
      place,
    }));
  });
}

function onDevices(): HookedProgram[] {
  return devicePrograms().flatMap(({ name, ifindex, xdp, tcx, filters }) => {
    const on = (type: string, programId: number | undefined): HookedProgram[] =>
      programId ? [{ hook: { type, target: name }, programId, place: `device ${ifindex}` }] : [];
    return [
      ...xdp.flatMap(({ id }) => on("xdp", id)),
      ...tcx.flatMap(({ kind, programId }) => on(kind.replace("/", "_"), programId)),
      ...filters
        // The kernel repeats the filters of an `ingress` qdisc under other parents.
        .filter(({ kind }) => !(/^(root|clsact)/.test(kind) && filters.some(isOnIngressQdisc)))
        .flatMap(({ kind, id, actions = [] }) => [
          ...on(`tc ${kind}`, id),
          ...actions.flatMap((action) => on(`tc ${kind} action`, action.id)),
        ]),
    ];
  });
}

function isOnIngressQdisc({ kind }: { kind: string }): boolean {
  return kind === "ingress";
}

function onNamespace(): HookedProgram[] {
  const programId = flowDissectorId();
  const place = `netns ${inode("/proc/self/ns/net")}`;
  return programId ? [{ hook: { type: "flow_dissector", target: place }, programId, place }] : [];
}

function inode(path: string): bigint | undefined {
  return ifPossible(() => fileCall(path, () => statSync(path, { bigint: true }).ino));
}
