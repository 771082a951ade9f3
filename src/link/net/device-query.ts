import { NetlinkSocket } from "../../sys/netlink";
import { decodePayload } from "../../sys/netlink-message";
import { encodeStruct } from "../../sys/struct";
import { IFLA_IFNAME, ifinfomsg, NETLINK_ROUTE, RTM_GETLINK } from "../../uapi/netlink";
import { qdiscsByDevice, type TcFilter, tcFilters } from "./tc";
import { type TcxAttachment, tcxAttachments } from "./tcx";
import { type XdpAttachment, xdpAttachments } from "./xdp";

interface Device {
  readonly name: string;
  readonly ifindex: number;
  readonly xdp: readonly XdpAttachment[];
}

export interface DevicePrograms extends Device {
  /** Those of netkit too. */
  readonly tcx: readonly TcxAttachment[];
  readonly filters: readonly TcFilter[];
}

/** What is attached to each device of this network namespace, or to one. */
export function devicePrograms(ifindex?: number): DevicePrograms[] {
  using socket = new NetlinkSocket(NETLINK_ROUTE);
  const devices = listDevices(socket);
  const qdiscs = qdiscsByDevice(socket);
  return devices
    .filter((device) => ifindex === undefined || device.ifindex === ifindex)
    .map((device) => ({
      ...device,
      tcx: tcxAttachments(device.ifindex),
      filters: tcFilters(socket, device.ifindex, qdiscs.get(device.ifindex) ?? []),
    }));
}

export function listDevices(socket: NetlinkSocket): Device[] {
  return socket.dump(RTM_GETLINK, encodeStruct(ifinfomsg, {})).map(decodeDevice);
}

export function decodeDevice(payload: Buffer): Device {
  const [{ ifi_index }, attributes] = decodePayload(ifinfomsg, payload);
  const name = attributes.text(IFLA_IFNAME) ?? "";
  return { name, ifindex: ifi_index, xdp: xdpAttachments(attributes) };
}
