import { u32Bytes } from "../../base/bytes";
import type { Fd } from "../../sys/fd";
import { NetlinkSocket } from "../../sys/netlink";
import { Attributes, attribute, decodePayload } from "../../sys/netlink-message";
import { encodeStruct } from "../../sys/struct";
import * as netlink from "../../uapi/netlink";
import { qdiscsByDevice, type TcFilter, tcFilters } from "./tc";
import { type TcxAttachment, tcxAttachments } from "./tcx";
import { type XdpAttachment, xdpAttachments } from "./xdp";

export interface Device {
  readonly name: string;
  readonly ifindex: number;
  /** Such as `veth` or `bond`. Hardware has none. */
  readonly kind?: string | undefined;
  /** The index of the bond or the bridge that it is a port of. */
  readonly master?: number | undefined;
  /** The index of its peer or its lower device, and this namespace's id for the other one that has that. */
  readonly link?: number | undefined;
  readonly linkNamespace?: number | undefined;
  /** `policy` is the verdict on what it sends while that side has no program. */
  readonly netkit?: { readonly isPrimary: boolean; readonly policy: number } | undefined;
  readonly xdp: readonly XdpAttachment[];
}

export interface DevicePrograms extends Device {
  /** Those of netkit too. */
  readonly tcx: readonly TcxAttachment[];
  readonly filters: readonly TcFilter[];
  readonly qdiscs?: readonly string[] | undefined;
}

/** What is attached to each device of this network namespace, or to one. */
export function devicePrograms(ifindex?: number): DevicePrograms[] {
  using socket = new NetlinkSocket(netlink.NETLINK_ROUTE);
  const devices = listDevices(socket);
  const qdiscs = qdiscsByDevice(socket);
  return devices
    .filter((device) => ifindex === undefined || device.ifindex === ifindex)
    .map((device) => ({
      ...device,
      tcx: tcxAttachments(device.ifindex),
      filters: tcFilters(socket, device.ifindex, qdiscs.get(device.ifindex) ?? []),
      qdiscs: qdiscs.get(device.ifindex)?.map(({ kind }) => kind),
    }));
}

export function listDevices(socket: NetlinkSocket): Device[] {
  return socket.dump(netlink.RTM_GETLINK, encodeStruct(netlink.ifinfomsg, {})).map(decodeDevice);
}

export function decodeDevice(payload: Buffer): Device {
  const [{ ifi_index }, attributes] = decodePayload(netlink.ifinfomsg, payload);
  const info = attributes.nested(netlink.IFLA_LINKINFO);
  const kind = info.text(netlink.IFLA_INFO_KIND);
  const netkit = kind === "netkit" ? info.nested(netlink.IFLA_INFO_DATA) : undefined;
  return {
    name: attributes.text(netlink.IFLA_IFNAME) ?? "",
    ifindex: ifi_index,
    kind,
    master: attributes.integer(netlink.IFLA_MASTER, 4),
    link: attributes.integer(netlink.IFLA_LINK, 4),
    linkNamespace: attributes.integer(netlink.IFLA_LINK_NETNSID, 4),
    netkit: netkit && {
      isPrimary: netkit.integer(netlink.IFLA_NETKIT_PRIMARY, 1) === 1,
      policy: netkit.integer(netlink.IFLA_NETKIT_POLICY, 4) ?? 0,
    },
    xdp: xdpAttachments(attributes),
  };
}

/** The id by which this network namespace knows another. */
export function namespaceId(other: Fd): number | undefined {
  using socket = new NetlinkSocket(netlink.NETLINK_ROUTE);
  const family = u32Bytes(0);
  const [reply] = socket.request(netlink.RTM_GETNSID, [
    family,
    attribute(netlink.NETNSA_FD, u32Bytes(other.number)),
  ]);
  return reply && new Attributes(reply.subarray(family.length)).integer(netlink.NETNSA_NSID, 4);
}
