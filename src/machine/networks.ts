import { definedMembers } from "../base/records";
import { Host } from "../host/host";
import type { NetworkNamespace } from "../host/namespace/network";
import { processSurvey } from "../host/process/survey";
import { podName } from "../host/process/workload";
import { describeDevices, describeNetfilter, type NetDescription } from "../link/net/describe";
import { DataPath } from "./data-path";
import { deviceKey, type Machine, type MachineDevice } from "./model";
import { namespaceReadings } from "./read/namespaces";
import { readNetworks } from "./read/read";
import { ReferenceGraph } from "./references";

/** A record of `-j net show netns all`. Only the namespace that was read from has `netfilter`. */
export type NamespacePrograms = Omit<NetDescription, "netfilter"> & {
  readonly netns: NetworkNamespace;
  readonly netfilter?: NetDescription["netfilter"];
  /** For a pod, the programs on the host's ends of its veth and netkit pairs. */
  readonly host_end?: Pick<NetDescription, "xdp" | "tc"> | undefined;
};

export interface NetworkListing {
  /** The caller's own is the first. */
  readonly namespaces: readonly NamespacePrograms[];
  /** The namespaces that could not be found, entered or read, each with the reason. */
  readonly unseen: readonly string[];
}

/**
 * The programs on the devices of every network namespace that is named, has a process, or is held by
 * an fd, with what bpftool leaves out: see `NetDescription`. One that ends meanwhile is passed over.
 * @throws Nothing: a namespace that cannot be entered, which takes CAP_SYS_ADMIN, or whose devices keep
 * changing, is in `unseen`.
 * @kernel Linux 4.20
 */
export function listNetworks(): NetworkListing {
  using host = new Host();
  return networkListing(readNetworks(host), host);
}

/** `machine` must have been read with this Host. */
export function networkListing(machine: Machine, host: Host): NetworkListing {
  const graph = new ReferenceGraph(machine);
  const path = new DataPath(graph);
  const { readings, unseen } = host.get(namespaceReadings);
  const records = new Map(
    readings.flatMap(({ namespace: { inode: netns }, devices }) =>
      devices.map((it) => [deviceKey({ netns, ...it }), it]),
    ),
  );
  const describe = (devices: readonly MachineDevice[], dissector?: number) =>
    describeDevices(
      devices.flatMap((device) => {
        const record = records.get(deviceKey(device));
        return record ? { ...record, pod: podName(graph.podBehind(device)) } : [];
      }),
      dissector,
      host,
    );
  const namespaces = readings.map(({ namespace, devices, dissector }) => {
    const own = devices.flatMap(
      (it) => graph.devices.get(deviceKey({ netns: namespace.inode, ...it })) ?? [],
    );
    const { xdp, tc } = describe(own.flatMap((it) => path.hostEnd(it) ?? []));
    return definedMembers({ netns: namespace }, describe(own, dissector), {
      netfilter: namespace.own ? describeNetfilter() : undefined,
      host_end: xdp.length + tc.length > 0 ? { xdp, tc } : undefined,
    });
  });
  return { namespaces, unseen: [...host.get(processSurvey).unseen, ...unseen] };
}
