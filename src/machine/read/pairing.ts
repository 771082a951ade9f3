import { groupBy } from "../../base/records";
import type { LinkDetails } from "../../link/details";
import { bpf_attach_type_names } from "../../uapi/bpf";
import type { HookName, MachineAttachment } from "../model";

export interface LinkFacts {
  readonly id: number;
  readonly type: string;
  readonly programId: number;
  readonly details: LinkDetails | undefined;
}

/**
 * Works out which link holds which attachment, and so each link's hook by its id. Only tcx and netkit
 * tell that. The others are paired by their program and by what both sides say of the place.
 */
export function pairLinks(
  links: readonly LinkFacts[],
  found: readonly MachineAttachment[],
): { attachments: MachineAttachment[]; hooks: Map<number, HookName> } {
  const linksAt = groupBy(links, linkPlace);
  const linkIds = new Map<MachineAttachment, number | undefined>();
  const hooks = new Map<number, HookName>();
  for (const [place, alike] of groupBy(found, attachmentPlace)) {
    const candidates = (place && linksAt.get(place)) || [];
    const names = new Set(alike.map(({ hook }) => `${hook.type} ${hook.target}`));
    if (names.size === 1 && candidates.length <= alike.length) {
      for (const [index, it] of alike.entries()) linkIds.set(it, candidates[index]?.id);
      continue;
    }
    if (candidates.length >= alike.length) for (const it of alike) linkIds.set(it, 0);
    for (const { id, details } of candidates) {
      if (details?.kind !== "xdp") continue;
      const target = `device ${details.ifindex} of one of several namespaces`;
      hooks.set(id, { type: "xdp", target });
    }
  }
  const attachments = found.map((it) => ({ ...it, linkId: it.linkId ?? linkIds.get(it) }));
  for (const { linkId, hook } of attachments) if (linkId) hooks.set(linkId, hook);
  return { attachments, hooks };
}

function linkPlace({ type, programId, details }: LinkFacts): string | undefined {
  if (type === "perf_event") return `${programId} perf`;
  if (details?.kind === "xdp") return `${programId} xdp ${details.ifindex}`;
  if (details?.kind !== "cgroup" && details?.kind !== "netns") return undefined;
  const number = details.kind === "cgroup" ? details.cgroupId : details.inode;
  return `${programId} ${bpf_attach_type_names[details.attachType]} ${number}`;
}

function attachmentPlace({ programId, hook, site }: MachineAttachment): string | undefined {
  if (site.kind === "perf") return `${programId} perf`;
  if (site.kind === "xdp") return `${programId} xdp ${site.ifindex}`;
  if (site.kind === "cgroup") return `${programId} ${hook.type} ${site.cgroupId}`;
  return site.kind === "flow_dissector" ? `${programId} ${hook.type} ${site.netns}` : undefined;
}
