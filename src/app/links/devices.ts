// A link stays with its device, whatever that is called and wherever it moves. So the kernel, and
// not the record, says where a link is.

import { interfaceIndex } from "../../../native-shims/libc";
import { unlessErrno } from "../../base/errors";
import { Host } from "../../host/host";
import type { Link } from "../../link/link";
import { listDevices } from "../../link/net/device-query";
import { linkDeviceName } from "../../link/net/link-device";
import { tcxAttachments } from "../../link/net/tcx";
import { NetlinkSocket } from "../../sys/netlink";
import { BPF_NETKIT_PEER, bpf_attach_type_names } from "../../uapi/bpf";
import { EPERM } from "../../uapi/errno";
import { NETLINK_ROUTE } from "../../uapi/netlink";
import type { AttachmentRecord, StoredTarget } from "../store/record";
import { isElsewhere, ownNetns } from "./targets";

const XDP_HOOKS = { generic: "xdpgeneric", driver: "xdpdrv", offload: "xdpoffload" };

type Site = { readonly name: string; readonly ifindex: number; readonly hook: string | undefined };

/** The ids of a device's tcx and netkit links, each hook's in run order. Undefined without CAP_NET_ADMIN. */
export function linksOn(ifindex: number): number[] | undefined {
  return unlessErrno([EPERM], () => tcxAttachments(ifindex).map(({ linkId }) => linkId));
}

/** `away` if its device is not in this network namespace, and undefined if it is on none. */
function siteOf(link: Link | undefined, attachment: AttachmentRecord): Site | "away" | undefined {
  const details = link?.details();
  if (!link || !details || !("ifindex" in details) || !details.ifindex) return undefined;
  const { id, prog_id: programId } = link.info();
  using socket = new NetlinkSocket(NETLINK_ROUTE);
  const devices = listDevices(socket);
  if (details.kind !== "xdp") {
    // The link of a netkit peer tells the peer's index, and is asked for on the primary.
    const isPeer = details.attachType === BPF_NETKIT_PEER;
    const isRecorded = (ifindex: number): boolean =>
      !isElsewhere(attachment) &&
      ifindex === (isPeer ? interfaceIndex(String(attachment.target?.name)) : details.ifindex);
    const device = devices
      .filter(({ ifindex }) => isPeer || ifindex === details.ifindex)
      .find(({ ifindex }) => linksOn(ifindex)?.includes(id) ?? isRecorded(ifindex));
    return device ? { ...device, hook: bpf_attach_type_names[details.attachType] } : "away";
  }

  const device = devices.find(({ ifindex }) => ifindex === details.ifindex);
  const mode = device?.xdp.find((it) => it.id === programId)?.mode;
  if (!device || !mode) return "away";
  // The same program may be on a device with this index in each namespace.
  using host = new Host();
  if (isElsewhere(attachment) && !linkDeviceName(details, { id, programId }, host)) return "away";
  return { ...device, hook: XDP_HOOKS[mode] };
}

/** The attachment under its device's present name. With `isMatched`, it is fit to compare with `attach` words. */
export function asFound(
  link: Link | undefined,
  attachment: AttachmentRecord,
  isMatched: boolean,
): AttachmentRecord {
  const { target } = attachment;
  const site = target || isMatched ? siteOf(link, attachment) : undefined;
  if (!site) return attachment;
  // No namespace has the inode 0, so a device that has taken its name here is not mistaken for it.
  if (site === "away") return isMatched ? { ...attachment, netns: 0 } : attachment;
  const name =
    target && interfaceIndex(String(target.name)) === site.ifindex ? target.name : site.name;
  return {
    ...attachment,
    target: { ...(target ?? { kind: "dev", hook: site.hook }), name },
    netns: ownNetns(),
  };
}

/** Undefined if the record's name leads to the link's device. */
export function whyMisnamed(
  link: Link | undefined,
  attachment: AttachmentRecord,
): string | undefined {
  const { target } = attachment;
  const site = target && !isElsewhere(attachment) && siteOf(link, attachment);
  if (!site) return undefined;
  if (site === "away") return "its device has moved to another network namespace";
  if (site.ifindex === interfaceIndex(String(target.name))) return undefined;
  return `its device is no longer named ${target.name}, but ${site.name}`;
}

/** The XDP hook that a target insists on. */
export function xdpModeOf(target: StoredTarget | undefined): string | undefined {
  return Object.values(XDP_HOOKS).find((it) => it === target?.hook);
}

/** The XDP hook that a link is on, if the attachment asks for another. */
export function otherXdpMode(link: Link, attachment: AttachmentRecord): string | undefined {
  const wanted = xdpModeOf(attachment.target);
  const site = wanted && siteOf(link, attachment);
  return typeof site === "object" && site.hook !== wanted ? site.hook : undefined;
}
