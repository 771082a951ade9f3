import { ifPossible, TsbpfError, unlessErrno } from "../../base/errors";
import { groupBy } from "../../base/records";
import { Host } from "../../host/host";
import {
  chosenNamespace,
  enterNamespace,
  type FoundNamespace,
  type NamespaceChoice,
  type NetworkNamespace,
  namespaceText,
  networkNamespaces,
} from "../../host/namespace/network";
import { liveThread } from "../../host/process/processes";
import { type DevicePrograms, devicePrograms, namespaceId } from "../../link/net/device-query";
import { flowDissectorId } from "../../link/net/flow-dissector";
import { standaloneActions, withoutRepeats } from "../../link/net/tc";
import { Fd } from "../../sys/fd";
import { inNetworkNamespace, OWN_NETWORK_NAMESPACE } from "../../sys/namespace";
import { systemError } from "../../sys/syscall";
import { ENOENT, ESRCH } from "../../uapi/errno";
import type { MachineDevice } from "../model";
import { orUnseen } from "../unseen";

export interface NamespaceReading extends FoundNamespace {
  readonly devices: readonly DevicePrograms[];
  readonly actions: ReturnType<typeof standaloneActions>;
  readonly dissector: number | undefined;
}

const PAIRED = ["veth", "netkit"];
const STACKED = /^(vlan|(mac|ip)v(lan|tap)|macsec)$/;

/** Enters every network namespace, and asks its devices what they run. */
export function namespaceReadings(host: Host): { readings: NamespaceReading[]; unseen: string[] } {
  const unseen: string[] = [];
  const read = (found: FoundNamespace): NamespaceReading | undefined =>
    enterNamespace(found, () => ({
      ...found,
      dissector: ifPossible(flowDissectorId),
      devices: devicePrograms(),
      actions: ifPossible(standaloneActions) ?? [],
    }));
  const readings = host
    .get(networkNamespaces)
    .flatMap((found) => orUnseen(namespaceText(found.namespace), unseen, () => read(found)) ?? []);
  return { readings, unseen };
}

/** Every device, each end of a pair with the other. */
export function readDevices(host: Host): MachineDevice[] {
  const all = host
    .get(namespaceReadings)
    .readings.flatMap((within) => within.devices.map((device) => ({ device, within })));
  type End = (typeof all)[number];
  const paired = all.filter(({ device }) => PAIRED.includes(device.kind ?? ""));
  const byIndexes = groupBy(paired, ({ device }) => `${device.ifindex} ${device.link}`);
  const byIndex = groupBy(all, ({ device }) => device.ifindex);
  // Each namespace has its own indexes, so one that fits is not yet the device that is meant.
  const isLinkedFrom =
    (end: End) =>
    ({ within }: End): boolean =>
      within === end.within || end.device.linkNamespace === undefined
        ? within === end.within && end.device.linkNamespace === undefined
        : ifPossible(() => idOf(within, end.within)) === end.device.linkNamespace;
  const peers = new Map<End, End>();
  for (const end of paired) {
    const { ifindex, link } = end.device;
    const peer = peers.get(end) ?? byIndexes.get(`${link} ${ifindex}`)?.find(isLinkedFrom(end));
    if (peer) peers.set(end, peer).set(peer, end);
  }
  const place = ({ device: { ifindex, name }, within }: End) => ({
    netns: within.namespace.inode,
    ifindex,
    name,
  });
  return all.map((end) => {
    const [{ kind, master, netkit, filters, qdiscs, link }, peer] = [end.device, peers.get(end)];
    const lower = STACKED.test(kind ?? "")
      ? byIndex.get(link ?? 0)?.find(isLinkedFrom(end))
      : undefined;
    return {
      ...place(end),
      kind,
      master,
      netkit,
      peer: peer && place(peer),
      lower: lower && place(lower),
      qdiscs,
      filters: withoutRepeats(filters),
    };
  });
}

function idOf(other: FoundNamespace, within: FoundNamespace): number | undefined {
  using fd = enterNamespace(other, () => Fd.open(OWN_NETWORK_NAMESPACE));
  return fd && enterNamespace(within, () => namespaceId(fd));
}

/**
 * Runs `action` with this thread in another network namespace, where `describeNetwork`, `attachXdp`
 * and the like then work. It must not be asynchronous.
 * @throws TsbpfError if there is no such namespace.
 * @throws SystemError if there is no such process, or without CAP_SYS_ADMIN.
 * @kernel Linux 3.8
 */
export function inNamespace<T>(choice: NamespaceChoice, action: () => T): T {
  using host = new Host();
  if (typeof choice !== "string" && "pid" in choice) {
    const { pid } = choice;
    using fd = unlessErrno([ENOENT], () => Fd.open(`/proc/${liveThread(pid)}/ns/net`));
    if (!fd) throw systemError(`pid ${pid}`, ESRCH);
    return inNetworkNamespace(fd, action);
  }
  const all = new Map<NetworkNamespace, FoundNamespace>(
    host.get(networkNamespaces).map((it) => [it.namespace, it]),
  );
  const chosen = chosenNamespace([...all.keys()], choice);
  const outcome = enterNamespace(all.get(chosen) as FoundNamespace, () => ({ value: action() }));
  if (!outcome) throw new TsbpfError(`${namespaceText(chosen)} has ended`);
  return outcome.value;
}
