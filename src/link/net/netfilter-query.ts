import { BPF_LINK_TYPE_NETFILTER } from "../../uapi/bpf";
import type { LinkDetails } from "../details";
import { Link } from "../link";

export type NetfilterAttachment = Extract<LinkDetails, { kind: "netfilter" }> & {
  readonly programId: number;
};

/**
 * The netfilter programs of the whole machine, by family and hook and then in run order. They always
 * have links, and the kernel does not say to which network namespace a link belongs.
 */
export function netfilterAttachments(): NetfilterAttachment[] {
  const found: NetfilterAttachment[] = [];
  for (const link of Link.all()) {
    const { type, prog_id } = link.info();
    const details = type === BPF_LINK_TYPE_NETFILTER ? link.details() : undefined;
    if (details?.kind === "netfilter") found.push({ ...details, programId: prog_id });
  }
  return found.sort(
    (a, b) =>
      a.family - b.family || a.hook - b.hook || a.priority - b.priority || a.flags - b.flags,
  );
}
