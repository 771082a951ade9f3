import { statSync } from "node:fs";
import { ifPossible } from "../../base/errors";
import type { Host } from "../../host/host";
import { type NetworkNamespace, namespaceLabel } from "../../host/namespace/network";
import { processSurvey } from "../../host/process/survey";
import { Cgroup } from "../../link/cgroup/cgroup";
import { cgroupTree } from "../../link/cgroup/query";
import type { DevicePrograms } from "../../link/net/device-query";
import { perfAttachments } from "../../link/trace/perf-query";
import { fileCall } from "../../sys/syscall";
import type { AttachmentSite, MachineAttachment } from "../model";
import { orUnseen } from "../unseen";
import { processDescriber } from "./holders";
import { kprobeTarget, withOffset } from "./links";
import { type NamespaceReading, namespaceReadings } from "./networks";

/** The programs of every cgroup, of every namespace and its devices, and of every perf event. */
export function readAttachments(host: Host, unseen: string[]): MachineAttachment[] {
  const networks = host.get(namespaceReadings);
  unseen.push(...networks.unseen);
  return [...onCgroups(unseen), ...networks.readings.flatMap(inNetwork), ...onPerfEvents(host)];
}

function onCgroups(unseen: string[]): MachineAttachment[] {
  const root = Cgroup.rootPath();
  if (root === undefined) {
    unseen.push("cgroups: cgroup v2 is not mounted");
    return [];
  }
  const cgroups = orUnseen("cgroups", unseen, () => [...cgroupTree(root)]) ?? [];
  return cgroups.flatMap(({ path, attachments }) => {
    // A cgroup's id is the number of its directory's inode.
    const cgroupId =
      ifPossible(() => fileCall(path, () => statSync(path, { bigint: true }).ino)) ?? 0n;
    const target = path.slice(root.length) || "/";
    return attachments.map(({ hook, programId }) => ({
      programId,
      hook: { type: hook.name, target },
      site: { kind: "cgroup", path, cgroupId },
    }));
  });
}

function inNetwork({ namespace, devices, dissector }: NamespaceReading): MachineAttachment[] {
  const netns = namespace.inode;
  const found = devices.flatMap((device) => onDevice(device, namespace));
  if (!dissector) return found;
  const hook = { type: "flow_dissector", target: `netns ${netns}` };
  return [...found, { programId: dissector, hook, site: { kind: "flow_dissector", netns } }];
}

export function onDevice(
  { name, ifindex, xdp, tcx, filters }: DevicePrograms,
  namespace: NetworkNamespace,
): MachineAttachment[] {
  const target = namespace.own ? name : `${name} in netns ${namespaceLabel(namespace)}`;
  const device = { netns: namespace.inode, device: name, ifindex };
  const on = (
    type: string,
    programId: number | undefined,
    site: AttachmentSite,
    linkId?: number,
  ) =>
    programId ? [{ programId, hook: { type, target }, site, linkId: linkId || undefined }] : [];
  const hasIngressQdisc = filters.some(({ kind }) => kind === "ingress");
  return [
    ...xdp.flatMap(({ id, mode }) => on("xdp", id, { kind: "xdp", mode, ...device })),
    ...tcx.flatMap(({ kind, programId, linkId }) => {
      const site = { kind: kind.startsWith("tcx") ? "tcx" : "netkit", ...device } as const;
      return on(kind.replace("/", "_"), programId, site, linkId);
    }),
    ...filters
      // The kernel repeats the filters of an `ingress` qdisc under other parents.
      .filter(({ kind }) => !(hasIngressQdisc && /^(root|clsact)/.test(kind)))
      .flatMap(({ kind, id, address, isDirectAction, actions = [] }) => {
        const site = {
          kind: "tc",
          filter: address,
          directAction: isDirectAction,
          ...device,
        } as const;
        return [
          ...on(`tc ${kind}`, id, site),
          ...actions.flatMap((action) => on(`tc ${kind} action`, action.id, site)),
        ];
      }),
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
    const isKprobe = kind === "kprobe" || kind === "kretprobe";
    const target = isKprobe ? kprobeTarget(name, offset, address) : withOffset(name, offset);
    const process = host.get(processDescriber)(pids.get(pid) ?? pid);
    return process
      ? { programId, hook: { type: kind, target }, site: { kind: "perf", process } }
      : [];
  });
}
