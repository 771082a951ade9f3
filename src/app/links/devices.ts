// A link stays with its device, whatever that is called and wherever it moves. So the kernel, and
// not the record, says where a link is.

import { interfaceIndex } from "../../../native-shims/libc";
import { hasErrno, unlessErrno } from "../../base/errors";
import { Host } from "../../host/host";
import { ownNamespace } from "../../host/namespace/network";
import type { HookOnDevice } from "../../link/hook/hook";
import { localHook } from "../../link/hook/locate";
import { hookOfLink } from "../../link/hook/of-link";
import { hookType } from "../../link/hook/wording";
import type { Link } from "../../link/link";
import { tcxAttachments } from "../../link/net/tcx";
import { XDP_HOOKS } from "../../link/net/xdp";
import { EPERM } from "../../uapi/errno";
import type { AttachmentRecord, PreviousRecord, StoredTarget } from "../store/record";
import type { Version } from "../store/version";
import { asNamedNow } from "./filters";
import { isElsewhere } from "./targets";

/** The ids of a device's tcx and netkit links, each hook's in run order. Undefined without CAP_NET_ADMIN. */
export function linksOn(ifindex: number): number[] | undefined {
  return unlessErrno([EPERM], () => tcxAttachments(ifindex).map(({ linkId }) => linkId));
}

/** `away` if its device is not in this network namespace, and undefined if it is on none. */
function foundHook(
  link: Link | undefined,
  attachment: AttachmentRecord,
): HookOnDevice | "away" | undefined {
  const details = link?.details();
  if (!link || !details || !("ifindex" in details)) return undefined;
  const { id, prog_id: programId } = link.info();
  using host = new Host();
  const hook = hookOfLink(details, programId, host) as HookOnDevice | undefined;
  try {
    return hook && (localHook({ id, programId, hook }, host, !isElsewhere(attachment)) ?? "away");
  } catch (error) {
    // Without CAP_NET_ADMIN the record stands.
    if (hasErrno(error, EPERM)) return undefined;
    throw error;
  }
}

/** The word for it in a target. */
function hookWord(hook: HookOnDevice): string {
  return hook.kind === "xdp" && hook.mode ? XDP_HOOKS[hook.mode] : hookType(hook);
}

/** The attachment under its device's present name. With `isMatched`, also one that has no target gets its device, so that it can be compared with `attach` words. */
export function withPresentDevice(
  link: Link | undefined,
  attachment: AttachmentRecord,
  isMatched: boolean,
): AttachmentRecord {
  const { target } = attachment;
  const hook = target || isMatched ? foundHook(link, attachment) : undefined;
  if (!hook) return attachment;
  // No namespace has the inode 0, so a device that has taken its name here is not mistaken for it.
  if (hook === "away") return isMatched ? { ...attachment, netns: 0 } : attachment;
  const { ifindex, name: ownName } = hook.device;
  const name = target && interfaceIndex(String(target.name)) === ifindex ? target.name : ownName;
  return {
    ...attachment,
    target: { ...(target ?? { kind: "dev", hook: hookWord(hook) }), name },
    netns: ownNamespace(),
  };
}

/** An earlier version's attachments, under the present names of the devices that the running version is on. */
export function withPresentNames(previous: PreviousRecord, running: Version): PreviousRecord {
  const names = new Map<string, { name: string; netns: number | undefined }>();
  for (const it of running.filters)
    names.set(`${it.netns} ${it.device}`, {
      name: asNamedNow(it, running).device,
      netns: it.netns,
    });
  for (const it of running.record.attachments.filter(({ target }) => target?.kind === "dev")) {
    const { target, netns } = withPresentDevice(running.links(it.name)[0], it, false);
    if (target?.name !== it.target?.name || netns !== it.netns)
      names.set(`${it.netns} ${it.target?.name}`, { name: `${target?.name}`, netns });
  }
  return {
    ...previous,
    attachments: previous.attachments.map((it) => {
      const now = it.target?.kind === "dev" && names.get(`${it.netns} ${it.target.name}`);
      return now ? { ...it, target: { ...it.target, name: now.name }, netns: now.netns } : it;
    }),
    filters: previous.filters.map((it) => ({
      ...it,
      device: names.get(`${it.netns} ${it.device}`)?.name ?? it.device,
    })),
  };
}

/** Undefined if the record's name leads to the link's device. */
export function whyMisnamed(
  link: Link | undefined,
  attachment: AttachmentRecord,
): string | undefined {
  const { target } = attachment;
  const hook = target && !isElsewhere(attachment) && foundHook(link, attachment);
  if (!hook) return undefined;
  if (hook === "away") return "its device has moved to another network namespace";
  if (hook.device.ifindex === interfaceIndex(String(target.name))) return undefined;
  return `its device is no longer named ${target.name}, but ${hook.device.name}`;
}

/** The XDP hook that a target insists on. */
export function xdpModeOf(target: StoredTarget | undefined): string | undefined {
  return Object.values(XDP_HOOKS).find((it) => it === target?.hook);
}

/** The XDP hook that a link is on, if the attachment asks for another. */
export function otherXdpMode(link: Link, attachment: AttachmentRecord): string | undefined {
  const wanted = xdpModeOf(attachment.target);
  const hook = wanted && foundHook(link, attachment);
  return typeof hook === "object" && hookWord(hook) !== wanted ? hookWord(hook) : undefined;
}
