import { TsbpfError } from "../../base/errors";
import { deviceIndex, type NetDevice } from "../../host/devices";
import type { Program } from "../../program/program";
import { NetlinkSocket } from "../../sys/netlink";
import { NETLINK_ROUTE } from "../../uapi/netlink";
import { listDevices } from "./device-query";
import { emptyXdpMode, XDP_HOOKS, type XdpAttachment, type XdpChoice } from "./xdp";

/**
 * Detaches the program that was attached to a device without a link, in this mode: by default the driver's
 * if it has one. With `program`, any other is left alone, and that is an error.
 * @throws TsbpfError if the device has a program only in another mode.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 4.8; 4.12 for the generic mode, 5.7 for `program`
 */
export function detachXdp(device: NetDevice, mode?: XdpChoice, program?: Program): void {
  const ifindex = deviceIndex(device);
  const before = program ? [] : attachedTo(ifindex);
  emptyXdpMode(ifindex, mode, program);
  // The kernel accepts a request to empty a mode that is empty.
  if (before[0] && attachedTo(ifindex).length === before.length)
    throw new TsbpfError(
      `nothing was detached: program ${before[0].id} is attached as ${XDP_HOOKS[before[0].mode]}`,
    );
}

function attachedTo(ifindex: number): readonly XdpAttachment[] {
  using socket = new NetlinkSocket(NETLINK_ROUTE);
  return listDevices(socket).find((it) => it.ifindex === ifindex)?.xdp ?? [];
}
