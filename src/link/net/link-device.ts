import { interfaceName } from "../../../native-shims/libc";
import { ifPossible, unlessErrno } from "../../base/errors";
import type { Host } from "../../host/host";
import { queryPrograms } from "../../sys/attachments";
import { NetlinkSocket } from "../../sys/netlink";
import { ObjectCursor } from "../../sys/objects";
import { BPF_LINK_TYPE_XDP, BPF_NETKIT_PEER } from "../../uapi/bpf";
import { EACCES } from "../../uapi/errno";
import { NETLINK_ROUTE } from "../../uapi/netlink";
import { type LinkDetails, queryLink } from "../details";
import { listDevices } from "./device-query";

type DeviceDetails = Extract<LinkDetails, { ifindex: number }>;

/**
 * The name of a link's device, in bpftool's words where it has none. A link tells only the index,
 * which every namespace uses for itself, so the local device must confirm that it has the link.
 * Undefined if it does not.
 */
export function linkDeviceName(
  link: DeviceDetails,
  { id, programId }: { id: number; programId: number },
  host: Host,
): string | undefined {
  const { ifindex } = link;
  const name = interfaceName(ifindex);
  if (name === undefined) return ifindex === 0 ? "(detached)" : "(unknown)";
  const isLocal = ifPossible(() => {
    if (link.kind === "xdp") return host.get(localXdpLinks).has(`${ifindex} ${programId}`);
    if (link.attachType === BPF_NETKIT_PEER)
      return isPeer(ifindex) && host.get(localPeerLinks).has(id);
    return linksOn(ifindex, link.attachType).includes(id);
  });
  return isLocal ? name : undefined;
}

function linksOn(ifindex: number, type: number): number[] {
  return queryPrograms({ target: ifindex, type }, "links")?.map(({ linkId }) => linkId) ?? [];
}

/** Only the primary of a netkit pair answers, for both. */
function isPeer(ifindex: number): boolean {
  return unlessErrno([EACCES], () => linksOn(ifindex, BPF_NETKIT_PEER)) === undefined;
}

function localPeerLinks(): Set<number> {
  using socket = new NetlinkSocket(NETLINK_ROUTE);
  const linksOf = (ifindex: number): number[] =>
    ifPossible(() => linksOn(ifindex, BPF_NETKIT_PEER)) ?? [];
  return new Set(listDevices(socket).flatMap(({ ifindex }) => linksOf(ifindex)));
}

/** A device tells its XDP program and not its link, so two links that look alike cannot be told apart. */
function localXdpLinks(): Set<string> {
  using socket = new NetlinkSocket(NETLINK_ROUTE);
  const local = new Set(
    listDevices(socket).flatMap(({ ifindex, xdp }) => xdp.map(({ id }) => `${ifindex} ${id}`)),
  );
  const seen = new Set<string>();
  ifPossible(() => {
    const cursor = new ObjectCursor("link");
    for (let next = cursor.openNext(); next; next = cursor.openNext()) {
      using fd = next;
      const field = queryLink(fd);
      if (field("type") !== BPF_LINK_TYPE_XDP) continue;
      const key = `${field("xdp.ifindex")} ${field("prog_id")}`;
      if (seen.has(key)) local.delete(key);
      seen.add(key);
    }
  });
  return local;
}
