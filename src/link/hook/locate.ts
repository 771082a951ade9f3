// A link tells only its device's index, which every namespace uses for itself. So the hook must
// confirm that it has the link.

import { ifPossible } from "../../base/errors";
import { groupBy } from "../../base/records";
import type { Host } from "../../host/host";
import { ownNamespace } from "../../host/namespace/network";
import { NetlinkSocket } from "../../sys/netlink";
import { ObjectCursor } from "../../sys/objects";
import { BPF_LINK_TYPE_XDP } from "../../uapi/bpf";
import { NETLINK_ROUTE } from "../../uapi/netlink";
import { queryLink } from "../details";
import { type Device, type DevicePrograms, listDevices } from "../net/device-query";
import { tcxAttachments } from "../net/tcx";
import type { Attachment, Hook, HookOnDevice } from "./hook";
import { hookOnDevice } from "./of-link";
import { hookKey } from "./wording";

export interface HookedLink {
  readonly id: number;
  readonly programId: number;
  /** The name of its type, which only a perf event's needs. */
  readonly type?: string;
  readonly hook?: Hook | undefined;
}

/** The programs on a device of the namespace `netns`, each hook's in run order. */
export function attachmentsOn(
  { name, ifindex, xdp, tcx, filters }: DevicePrograms,
  netns: number,
): Attachment[] {
  const device = { netns, ifindex, name };
  return [
    ...xdp.map(
      ({ id, mode }): Attachment => ({ programId: id, hook: { kind: "xdp", device, mode } }),
    ),
    ...tcx.map(({ kind, programId, linkId }) => ({
      programId,
      hook: hookOnDevice(kind, device),
      linkId: linkId || undefined,
    })),
    ...filters.flatMap(({ kind: parent, id, address: filter, isDirectAction, actions = [] }) =>
      [id, ...actions.map((it) => it.id)].flatMap((programId, index): Attachment[] => {
        const role = { isAction: index > 0, directAction: isDirectAction };
        return programId
          ? [{ programId, hook: { kind: "tc", device, parent, filter, ...role } }]
          : [];
      }),
    ),
  ];
}

/**
 * Works out which link holds which attachment, and so each link's whole hook by its id. Only tcx and
 * netkit tell that. The others are paired by their program and by what both sides say of the place.
 */
export function locateLinks<A extends Attachment>(
  links: readonly HookedLink[],
  found: readonly A[],
): { attachments: A[]; hooks: Map<number, Hook> } {
  const linksAt = groupBy(links, (it) => sharedFacts(it, it.type === "perf_event"));
  const linkIds = new Map<A, number | undefined>();
  const isProbe = ({ hook }: A): boolean => hook.kind === "kernel" || hook.kind === "file";
  for (const [facts, alike] of groupBy(found, (it) => sharedFacts(it, isProbe(it)))) {
    const candidates = (facts && linksAt.get(facts)) || [];
    const isOnePlace = new Set(alike.map(({ hook }) => hookKey(hook))).size === 1;
    if (isOnePlace && candidates.length <= alike.length)
      for (const [index, it] of alike.entries()) linkIds.set(it, candidates[index]?.id);
    else if (candidates.length >= alike.length) for (const it of alike) linkIds.set(it, 0);
  }
  const attachments = found.map((it) => ({ ...it, linkId: it.linkId ?? linkIds.get(it) }));
  const hooks = new Map(
    attachments.flatMap(({ linkId, hook }) => (linkId ? [[linkId, hook]] : [])),
  );
  return { attachments, hooks };
}

function sharedFacts({ programId, hook }: Omit<HookedLink, "id">, isPerfEvent: boolean): string {
  if (isPerfEvent) return `${programId} perf`;
  if (hook?.kind === "xdp") return `${programId} xdp ${hook.device.ifindex}`;
  return hook?.kind === "cgroup" || hook?.kind === "netns" ? `${programId} ${hookKey(hook)}` : "";
}

/**
 * The whole hook of a device's link, if that is in this network namespace. Of XDP links that look
 * alike none is, unless the caller has made this one here.
 */
export function localHook(
  link: HookedLink & { readonly hook: HookOnDevice },
  host: Host,
  isMadeHere = false,
): HookOnDevice | undefined {
  const { kind, device } = link.hook;
  const rivals = kind === "xdp" && !isMadeHere ? ifPossible(() => host.get(xdpLinks)) : undefined;
  const isPeer = link.hook.kind === "netkit" && link.hook.side === "peer";
  const found = host
    .get(localDevices)
    .filter((it) => (isPeer ? it.kind === "netkit" && it.link : it.ifindex) === device.ifindex)
    .flatMap((it) => {
      const tcx = kind === "xdp" ? [] : tcxAttachments(it.ifindex);
      return attachmentsOn({ ...it, tcx, filters: [] }, ownNamespace());
    });
  return locateLinks(rivals ?? [link], found).hooks.get(link.id) as HookOnDevice | undefined;
}

export function localDevices(): Device[] {
  using socket = new NetlinkSocket(NETLINK_ROUTE);
  return listDevices(socket);
}

function xdpLinks(): HookedLink[] {
  const links: HookedLink[] = [];
  const cursor = new ObjectCursor("link");
  for (let next = cursor.openNext(); next; next = cursor.openNext()) {
    using fd = next;
    const field = queryLink(fd);
    if (field("type") !== BPF_LINK_TYPE_XDP) continue;
    const hook = hookOnDevice("xdp", { netns: 0, ifindex: field("xdp.ifindex"), name: "" });
    links.push({ id: field("id"), programId: field("prog_id"), hook });
  }
  return links;
}
