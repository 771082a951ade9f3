// A link's update skips checks that its creation made, and kernels have gained them one by one. An
// older kernel takes the program and crashes when it runs, so the newest kernel's are made here.

import { hasErrno, unlessErrno, unlessRefused } from "../base/errors";
import type { Host } from "../host/host";
import { isKernelBefore } from "../host/kernel/uname";
import { linkIteratorFd } from "../host/own-programs";
import { BpfMap } from "../map/map";
import { Program } from "../program/program";
import { usedMapsOfType } from "../program/used-maps";
import { fitsAttachType } from "../sys/attachments";
import type { Fd } from "../sys/fd";
import { missingCapabilityReason, type Reasons } from "../sys/refusal";
import * as uapi from "../uapi/bpf";
import { EACCES, EBADF, EEXIST, EINVAL, ENOLINK, EPERM } from "../uapi/errno";
import { cgroupHook } from "./cgroup/hooks";
import { type LinkDetails, queryLink, readLinkDetails } from "./details";
import { devicePrograms } from "./net/device-query";
import { type ProgramField, readProgramField } from "./program-fields";
import { programLabel } from "./refusal";

export const UPDATABLE = ["cgroup", "iter", "netns", "xdp", "tcx", "netkit", "sockmap"];

const STORAGE_TYPES = [uapi.BPF_MAP_TYPE_CGROUP_STORAGE, uapi.BPF_MAP_TYPE_PERCPU_CGROUP_STORAGE];

interface Update {
  readonly next: Program;
  /** Undefined if this process may not open it. */
  readonly current: Program | undefined;
  readonly host: Host;
}

/** Why a link cannot take this program. `held` is its present one, if the caller has that. */
export function whyNotUpdatable(
  link: Fd,
  next: Program,
  host: Host,
  held?: Program,
): string | undefined {
  const field = queryLink(link);
  const kind = uapi.bpf_link_type_names[field("type")] ?? "";
  if (kind === "struct_ops") return "a struct_ops link holds a map, not a program";
  if (!UPDATABLE.includes(kind)) return `the kernel cannot update ${kind} links`;
  const id = field("prog_id");
  using opened = held?.info().id === id ? undefined : unlessErrno([EPERM], () => Program.byId(id));
  const update = { next, host, current: held?.info().id === id ? held : opened };
  const details = readLinkDetails(link) as LinkDetails;
  const [wanted, given] = [programTypeOf(details), next.info().type];
  if (wanted !== given) {
    const names = uapi.bpf_prog_type_names;
    return `the link takes a program of type ${names[wanted]}, and ${programLabel(next)} has type ${names[given] ?? given}`;
  }
  if (details.kind === "cgroup")
    return otherHook(update, details.attachType) ?? otherStorage(update);
  if (details.kind === "xdp") return unfitForXdp(update, details.ifindex);
  if (details.kind === "iter") return unfitForIterator(update, details);
  if (details.kind === "sockmap") return unfitForSockmap(update, details.attachType);
  return undefined;
}

/** Why the kernel may refuse an update that has passed those checks. */
export function updateRefusals(link: Fd, next: Program, expected?: Program): Reasons {
  const unexpected = (): string | undefined => {
    if (!expected) return undefined;
    using current = Program.byId(queryLink(link)("prog_id"));
    if (current.info().id === expected.info().id) return undefined;
    return `the link holds ${programLabel(current)}, not ${programLabel(expected)}`;
  };
  return {
    [EPERM]: unexpected,
    // Before Linux 5.18 only the kernel knows what a program iterates over.
    [EINVAL]: () =>
      readLinkDetails(link)?.kind === "iter"
        ? `${programLabel(next)} was loaded for another iterator than the link's`
        : undefined,
    [ENOLINK]: "the link is detached",
    [EEXIST]: () => `${programLabel(next)} is already attached to the link's hook`,
  };
}

function programTypeOf(details: LinkDetails): number {
  switch (details.kind) {
    case "cgroup":
      return cgroupHook(details.attachType)?.programType ?? uapi.BPF_PROG_TYPE_UNSPEC;
    case "xdp":
      return uapi.BPF_PROG_TYPE_XDP;
    case "iter":
      return uapi.BPF_PROG_TYPE_TRACING;
    case "netns":
      return details.attachType === uapi.BPF_SK_LOOKUP
        ? uapi.BPF_PROG_TYPE_SK_LOOKUP
        : uapi.BPF_PROG_TYPE_FLOW_DISSECTOR;
    case "sockmap":
      return details.attachType === uapi.BPF_SK_MSG_VERDICT
        ? uapi.BPF_PROG_TYPE_SK_MSG
        : uapi.BPF_PROG_TYPE_SK_SKB;
    default:
      return uapi.BPF_PROG_TYPE_SCHED_CLS;
  }
}

function otherHook({ next, current, host }: Update, attachType: number): string | undefined {
  const names = uapi.bpf_attach_type_names;
  if (!fitsAttachType(next.fd, attachType)) {
    const own = fieldIfKnown(next, "attachType", host);
    if (own === attachType) return missingCapabilityReason("CAP_NET_ADMIN");
    return `${programLabel(next)} was loaded for ${names[own ?? -1] ?? "another hook"}, and the link is on ${names[attachType]}`;
  }
  if (attachType !== uapi.BPF_LSM_CGROUP) return undefined;
  if (!current) return unchecked("which LSM hook the link is on", "CAP_SYS_ADMIN");
  return current.info().attach_btf_id === next.info().attach_btf_id
    ? undefined
    : `${programLabel(next)} was loaded for another LSM hook than ${programLabel(current)}`;
}

/** A link is given its cgroup storage when it is made, and keeps that. */
function otherStorage({ next, current }: Update): string | undefined {
  const [wanted, held] = [next, current].map((it) =>
    (it && usedMapsOfType(it, ...STORAGE_TYPES))?.sort().join(" and "),
  );
  if (wanted === "" && held === undefined) return undefined;
  if (wanted === undefined || held === undefined)
    return unchecked("whether both programs use the same cgroup storage", "CAP_SYS_ADMIN");
  if (wanted === held) return undefined;
  const text = (ids: string): string => (ids ? `map ${ids}` : "none");
  return `a link keeps the cgroup storage that it was made with (${text(held)}), and ${programLabel(next)} uses ${text(wanted)}, which takes a new link`;
}

function unfitForXdp({ next, current, host }: Update, ifindex: number): string | undefined {
  const label = programLabel(next);
  const own = fieldIfKnown(next, "attachType", host);
  if (own === uapi.BPF_XDP_DEVMAP || own === uapi.BPF_XDP_CPUMAP)
    return `${label} was loaded for ${uapi.bpf_attach_type_names[own]}, not for a device`;
  // Later kernels compare the attach types themselves.
  if (own === undefined && isKernelBefore(5, 17))
    return unchecked(`whether ${label} was loaded for a devmap or cpumap`, "CAP_PERFMON and BTF");
  const bound = fieldIfKnown(next, "boundDevice", host);
  if (!bound || !ifindex) return undefined;
  if (bound !== ifindex) return `${label} is bound to another device than the link's`;
  if (current && fieldIfKnown(current, "boundDevice", host)) return undefined;
  const modes = devicePrograms(ifindex)[0]?.xdp.map(({ mode }) => mode) ?? [];
  return modes.includes("driver") && next.info().ifindex === 0
    ? undefined
    : `${label} is bound to the device, and the link is not in the mode that this needs`;
}

/** Making an iterator's link attaches nothing, so the kernel can be asked for one on trial. */
function unfitForIterator(
  { next, current }: Update,
  { scope }: Extract<LinkDetails, { kind: "iter" }>,
): string | undefined {
  const label = programLabel(next);
  if (current && current.info().attach_btf_id !== next.info().attach_btf_id)
    return `${label} was loaded for another iterator than ${programLabel(current)}`;
  using map =
    scope?.over === "map" ? unlessErrno([EPERM], () => BpfMap.byId(scope.mapId)) : undefined;
  if (scope?.over === "map" && !map)
    return `can't check that ${label} stays within the entries of the link's map, which takes CAP_SYS_ADMIN`;
  const order = scope?.over === "cgroups" ? { "cgroup.order": scope.order } : undefined;
  try {
    using _ = linkIteratorFd(next.fd, map ? { "map.map_fd": map.fd.number } : order);
    return undefined;
  } catch (error) {
    if (hasErrno(error, EACCES))
      return `${label} reads more of a key or a value than the map's have`;
    if (hasErrno(error, EINVAL)) return `${label} is sleepable, and this iterator cannot sleep`;
    // A link over a sockmap does not tell its map.
    if (hasErrno(error, EBADF)) return undefined;
    throw error;
  }
}

function unfitForSockmap({ next, current, host }: Update, attachType: number): string | undefined {
  const [own, held] = [next, current].map((it) => it && fieldIfKnown(it, "attachType", host));
  if (own !== undefined && held !== undefined && own !== held)
    return `${programLabel(next)} was loaded for another hook than the link's`;
  return attachType === uapi.BPF_SK_SKB_STREAM_PARSER && fieldIfKnown(next, "changesPackets", host)
    ? `${programLabel(next)} changes packets, which a stream parser must not`
    : undefined;
}

function fieldIfKnown(program: Program, field: ProgramField, host: Host): number | undefined {
  return unlessRefused(() => readProgramField(program.info().id, field, host));
}

/** What cannot be seen is left to a kernel that is known to check it, and refused on any other. */
function unchecked(question: string, need: string): string | undefined {
  if (!isKernelBefore(7, 3)) return undefined;
  return `this kernel may not check ${question}, and seeing it takes ${need}`;
}
