import { ifPossible } from "../../base/errors";
import type { Host } from "../../host/host";
import { processSurvey } from "../../host/process/survey";
import { processDescriber } from "../../host/process/workload";
import { Cgroup } from "../../link/cgroup/cgroup";
import { cgroupTree } from "../../link/cgroup/query";
import type { Hook } from "../../link/hook/hook";
import { attachmentsOn } from "../../link/hook/locate";
import { kprobeHook } from "../../link/hook/of-link";
import { cgroupId } from "../../link/hook/of-target";
import { withoutRepeats } from "../../link/net/tc";
import { perfAttachments } from "../../link/trace/perf-query";
import type { MachineAttachment } from "../model";
import { orUnseen } from "../unseen";
import { type NamespaceReading, namespaceReadings } from "./namespaces";

/** The id of the cgroup at the top of all. */
const ROOT_CGROUP = 1n;

/** The programs of every cgroup, of every namespace and its devices, and of every perf event. */
export function readAttachments(host: Host, unseen: string[]): MachineAttachment[] {
  const networks = host.get(namespaceReadings);
  unseen.push(...networks.unseen);
  return [...onCgroups(unseen), ...networks.readings.flatMap(inNetwork), ...onPerfEvents(host)];
}

function onCgroups(unseen: string[]): MachineAttachment[] {
  const mount = Cgroup.rootPath();
  if (mount === undefined) {
    unseen.push("cgroups: cgroup v2 is not mounted");
    return [];
  }
  if (ifPossible(() => cgroupId(mount)) !== ROOT_CGROUP)
    unseen.push(`cgroups: ${mount} shows only a part of them, as in a container`);
  const cgroups = orUnseen("cgroups", unseen, () => [...cgroupTree(mount)]) ?? [];
  return cgroups.flatMap(({ path, attachments }) => {
    const id = ifPossible(() => cgroupId(path)) ?? 0n;
    const place = { kind: "cgroup", id, path: path.slice(mount.length) || "/", mount } as const;
    return attachments.map(({ hook, programId, flags }) => ({
      programId,
      hook: { ...place, type: hook.name, flags },
    }));
  });
}

function inNetwork({
  namespace,
  devices,
  actions,
  dissector,
}: NamespaceReading): MachineAttachment[] {
  const netns = namespace.inode;
  const on = (programId: number | undefined, hook: Hook) =>
    programId ? [{ programId, hook }] : [];
  return [
    ...devices.flatMap((it) =>
      attachmentsOn({ ...it, filters: withoutRepeats(it.filters) }, netns),
    ),
    ...actions.flatMap(({ programId, index }) =>
      on(programId, { kind: "tc_action", netns, index }),
    ),
    ...on(dissector, { kind: "netns", type: "flow_dissector", netns }),
  ];
}

function onPerfEvents(host: Host): MachineAttachment[] {
  const { processes } = host.get(processSurvey);
  const pids = new Map(processes.map(({ pid, thread }) => [thread, pid]));
  // A raw tracepoint's fd is a link, which tells its own place.
  const events = processes.map(({ thread, anonymousFiles }) => ({
    pid: thread,
    anonymousFiles: anonymousFiles.filter(({ target }) => target.includes("perf_event")),
  }));
  return [...perfAttachments(events)].flatMap(({ kind, name, offset, address, programId, pid }) => {
    const hook: Hook = kind.startsWith("u")
      ? { kind: "file", type: kind, path: name, offset }
      : kprobeHook(kind, name, offset, address);
    const process = host.get(processDescriber)(pids.get(pid) ?? pid);
    return process ? { programId, hook, process } : [];
  });
}
