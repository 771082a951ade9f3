import { TsbpfError } from "../base/errors";
import { inTransaction, type PinOptions, type PinTransaction } from "../host/bpffs/pin-transaction";
import { Host } from "../host/host";
import type { Program } from "../program/program";
import { Resources } from "../sys/resources";
import { AttachContext, type AttachOptions } from "./attach-context";
import { linkCgroup } from "./cgroup/link";
import { Link } from "./link";
import { linkDevice } from "./net/device-link";
import { linkNetfilter } from "./net/netfilter-link";
import { linkNetns } from "./net/netns-link";
import { programLabel } from "./refusal";
import { linkSockmap } from "./socket/sockmap-link";
import type { LinkTarget } from "./targets";
import { linkIterator } from "./trace/iterator";
import { linkKprobe, linkSyscall } from "./trace/kprobe";
import { type Attached, linkPerfEvent } from "./trace/perf-event";
import { linkSampling } from "./trace/sampling";
import { linkRawTracepoint, linkTracepoint } from "./trace/tracepoint";
import { linkFunctions } from "./trace/tracing-multi";
import { linkDeclared, linkFunction } from "./trace/trampoline";
import { linkUprobe } from "./trace/uprobe";
import { linkUsdt } from "./trace/usdt";

/** The links that attach one program to one target. Disposing them detaches it, unless pinned. */
export interface LinkSet extends Disposable {
  /**
   * One, except for sampling, and for a USDT probe with several sites on a kernel before 6.6.
   * None for a probe or a perf
   * event before Linux 5.15, which lasts only as long as this set and cannot be pinned.
   */
  readonly links: readonly Link[];
  /** Pins one link at `path`, or several in a directory there, numbered from 0. */
  pin(path: string, options?: PinOptions): void;
}

export const NO_PERF_LINKS =
  "links to probes and perf events came with Linux 5.15, so on this kernel the attachment cannot be pinned; the library holds it for as long as its process runs";

type TargetKind = LinkTarget["kind"];

/** The targets that each type of program takes. */
const TARGETS: Readonly<Record<string, readonly TargetKind[]>> = {
  cgroup_skb: ["cgroup"],
  cgroup_sock: ["cgroup"],
  cgroup_sock_addr: ["cgroup"],
  cgroup_sockopt: ["cgroup"],
  cgroup_device: ["cgroup"],
  cgroup_sysctl: ["cgroup"],
  sock_ops: ["cgroup"],
  xdp: ["dev"],
  sched_cls: ["dev"],
  flow_dissector: ["netns"],
  sk_lookup: ["netns"],
  sk_msg: ["map"],
  sk_skb: ["map"],
  netfilter: ["netfilter"],
  kprobe: ["kprobe", "ksyscall", "uprobe", "usdt", "perf_event"],
  tracepoint: ["tracepoint", "perf_event"],
  raw_tracepoint: ["raw_tracepoint"],
  raw_tracepoint_writable: ["raw_tracepoint"],
  perf_event: ["perf_event", "sampling"],
  tracing: ["declared", "functions", "map", "cgroup", "task"],
  lsm: ["declared", "cgroup"],
  ext: ["declared", "prog"],
};

/**
 * Attaches a loaded program with a link. If it fails, nothing is left attached.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @throws TsbpfError if the target does not exist or does not suit the program.
 * @kernel Linux 5.7, and later for some targets: see docs/reference/links.md
 */
export function attach(program: Program, target: LinkTarget, options: AttachOptions = {}): LinkSet {
  using host = new Host(options.host);
  const subject = new AttachContext(program, host, options);
  requireFit(subject, target.kind);
  using made = new Resources();
  const links = linkAll(subject, target, made).filter((it) => it instanceof Link);
  const owner = made.move();
  return {
    links,
    pin: (path, pinning = {}) => inTransaction(pinning, (pins) => pinLinks(links, path, pins)),
    [Symbol.dispose]: () => owner[Symbol.dispose](),
  };
}

function pinLinks(links: readonly Link[], path: string, pins: PinTransaction): void {
  if (links.length === 0) throw new TsbpfError(NO_PERF_LINKS);
  const several = links.length > 1;
  if (several) pins.prepareDirectory(path);
  for (const [index, link] of links.entries())
    pins.pinPrepared(link, several ? `${path}/${index}` : path);
}

export function requireFit(
  { program, type }: Pick<AttachContext, "program" | "type">,
  kind: TargetKind,
): void {
  const kinds = TARGETS[type] ?? [];
  if (kinds.includes(kind)) return;
  const names = kinds.filter((it) => it !== "declared" && it !== "perf_event" && it !== "sampling");
  let rule = "which no link can attach";
  if (kinds.includes("declared")) rule = "which is attached where it was loaded for";
  else if (kinds.length > 0) rule = `whose target is ${names.join(" or ") || "a perf event"}`;
  throw new TsbpfError(`${programLabel(program)} has type ${type}, ${rule}`);
}

function linkAll(subject: AttachContext, target: LinkTarget, owner: Resources): Attached[] {
  if (target.kind === "sampling") return linkSampling(subject, target, owner);
  const created = target.kind === "usdt" ? linkUsdt(subject, target) : [link(subject, target)];
  return created.map((it) => owner.add(it));
}

function link(
  subject: AttachContext,
  target: Exclude<LinkTarget, { kind: "usdt" | "sampling" }>,
): Attached {
  const iterates = subject.type === "tracing";
  switch (target.kind) {
    case "cgroup":
      return iterates ? linkIterator(subject, target) : linkCgroup(subject, target);
    case "map":
      return iterates ? linkIterator(subject, target) : linkSockmap(subject, target);
    case "task":
      return linkIterator(subject, target);
    case "dev":
      return linkDevice(subject, target);
    case "netns":
      return linkNetns(subject, target);
    case "netfilter":
      return linkNetfilter(subject, target);
    case "kprobe":
      return linkKprobe(subject, target);
    case "ksyscall":
      return linkSyscall(subject, target);
    case "uprobe":
      return linkUprobe(subject, target);
    case "tracepoint":
      return linkTracepoint(subject, target);
    case "raw_tracepoint":
      return linkRawTracepoint(subject, target);
    case "perf_event":
      return linkPerfEvent(subject, target.fd, target.cookie);
    case "prog":
      return linkFunction(subject, target);
    case "functions":
      return linkFunctions(subject, target);
    case "declared":
      return linkDeclared(subject, target);
  }
}
