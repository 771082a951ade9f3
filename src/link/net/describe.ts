import { asOperation, ifPossible, unlessErrno } from "../../base/errors";
import { definedMembers } from "../../base/records";
import { deviceIndex, type NetDevice } from "../../host/devices";
import { Host } from "../../host/host";
import { Program } from "../../program/program";
import { BPF_LINK_TYPE_NETFILTER, BPF_LINK_TYPE_TRACING, BPF_PROG_TYPE_EXT } from "../../uapi/bpf";
import { EINVAL, EPERM } from "../../uapi/errno";
import { isReplacement } from "../hook/hook";
import { hookOfLink } from "../hook/of-link";
import { Link } from "../link";
import { type DevicePrograms, devicePrograms } from "./device-query";
import { flowDissectorId } from "./flow-dissector";
import type { TcProgram } from "./tc";
import { isOnQdiscEvent } from "./tc";
import type { XdpAttachment, XdpMode } from "./xdp";

/** A program that has replaced a function of another, as behind libxdp's dispatcher. */
export type MemberDescription = {
  readonly id: number;
  readonly name: string;
  readonly function: string;
};

export type OnDevice = {
  readonly devname: string;
  readonly ifindex: number;
  /** The pod that has the device's other end. Only `listNetworks` tells. */
  readonly pod?: string | undefined;
  /** Finding them takes CAP_SYS_ADMIN. */
  readonly members?: readonly MemberDescription[] | undefined;
};

export type XdpDescription = OnDevice & {
  /** `mode` and `id` for one program, and `multi_attachments` for one in each of several modes. */
  readonly mode?: XdpMode;
  readonly id?: number;
  readonly multi_attachments?: readonly XdpAttachment[];
};

/** A tcx or netkit program. Flags are listed bit by bit. */
export type TcxDescription = OnDevice & {
  /** Such as `tcx/ingress`. */
  readonly kind: string;
  readonly name?: string | undefined;
  readonly prog_id: number;
  readonly prog_flags: readonly number[];
  /** 0 if no link holds it. */
  readonly link_id: number;
  readonly link_flags: readonly number[];
};

/** A filter of classic tc, with its BPF actions. */
export type TcFilterDescription = TcProgram &
  OnDevice & {
    /** Such as `u32`, for a filter that has BPF only in its actions, and for any on a qdisc's event. */
    readonly classifier?: string | undefined;
    /** Such as `clsact/ingress`. */
    readonly kind: string;
    readonly act?: readonly TcProgram[] | undefined;
  };

export type NetfilterDescription = {
  readonly pf: number;
  readonly hook: number;
  readonly prio: number;
  readonly flags: number;
  /** The program's. */
  readonly id: number;
};

/**
 * The record of `-j net show`, and what bpftool leaves out of that: `members`, `pod`, and the filters
 * that have a `classifier`. Each hook's programs are in run order.
 */
export type NetDescription = {
  readonly xdp: readonly XdpDescription[];
  readonly tc: readonly (TcxDescription | TcFilterDescription)[];
  readonly flow_dissector: readonly { readonly id: number }[];
  /** Those of the whole machine. Undefined without CAP_SYS_ADMIN, which listing them takes. */
  readonly netfilter: readonly NetfilterDescription[] | undefined;
};

/**
 * The programs on this network namespace's devices, or on one, its flow dissector, and netfilter's.
 * @throws SystemError for an unknown device, or without CAP_NET_ADMIN.
 * @throws TsbpfError if the devices change during every reading for 2 s.
 * @kernel Linux 4.20
 */
export function describeNetwork(device?: NetDevice): NetDescription {
  const ifindex = device === undefined ? undefined : deviceIndex(device);
  const dissector = asOperation("can't query prog", flowDissectorId);
  using host = new Host();
  const devices = describeDevices(devicePrograms(ifindex), dissector, host);
  return { ...devices, netfilter: describeNetfilter() };
}

/** The part of a NetDescription that belongs to one namespace. */
export function describeDevices(
  devices: readonly (DevicePrograms & Pick<OnDevice, "pod">)[],
  dissector: number | undefined,
  host: Host,
): Omit<NetDescription, "netfilter"> {
  const withMore = <R extends object>(
    record: R,
    ids: readonly (number | undefined)[],
    pod?: string,
  ) => {
    const members = ids.flatMap((id) => (id && host.get(membersByProgram).get(id)) || []);
    return definedMembers(record, { members: members.length > 0 ? members : undefined, pod });
  };
  return {
    xdp: devices.flatMap((device) =>
      describeXdp(device).map((it) =>
        withMore(
          it,
          device.xdp.map(({ id }) => id),
          device.pod,
        ),
      ),
    ),
    tc: devices.flatMap((device) =>
      describeTc(device).map((it) =>
        withMore(it, ["prog_id" in it ? it.prog_id : it.id], device.pod),
      ),
    ),
    flow_dissector: dissector ? [{ id: dissector }] : [],
  };
}

/** By family and hook, and then in run order. They always have links, which do not tell their namespaces. */
export function describeNetfilter(): NetDescription["netfilter"] {
  const describe = (link: Link): NetfilterDescription[] => {
    const { type, prog_id: id } = link.info();
    const it = type === BPF_LINK_TYPE_NETFILTER ? link.details() : undefined;
    if (it?.kind !== "netfilter") return [];
    return [{ pf: it.family, hook: it.hook, prio: it.priority, flags: it.flags, id }];
  };
  const found = unlessErrno([EPERM], () => Array.from(Link.all(), describe).flat());
  return found?.sort(
    (a, b) => a.pf - b.pf || a.hook - b.hook || a.prio - b.prio || a.flags - b.flags,
  );
}

function membersByProgram(host: Host): Map<number, MemberDescription[]> {
  const members = new Map<number, MemberDescription[]>();
  const add = (link: Link): void => {
    const { type, prog_id: id } = link.info();
    const details = type === BPF_LINK_TYPE_TRACING ? link.details() : undefined;
    if (details?.kind !== "tracing") return;
    using program = Program.byId(id);
    const hook =
      program.info().type === BPF_PROG_TYPE_EXT ? hookOfLink(details, id, host) : undefined;
    if (!isReplacement(hook)) return;
    const all = members.get(hook.programId) ?? [];
    all.push({ id, name: program.name(), function: hook.symbol });
    all.sort((a, b) => (a.function < b.function ? -1 : 1));
    members.set(hook.programId, all);
  };
  unlessErrno([EPERM, EINVAL], () => {
    for (const link of Link.all()) ifPossible(() => add(link));
  });
  return members;
}

function describeXdp({ name: devname, ifindex, xdp }: DevicePrograms): XdpDescription[] {
  if (xdp.length === 0) return [];
  return [{ devname, ifindex, ...(xdp.length > 1 ? { multi_attachments: xdp } : xdp[0]) }];
}

function describeTc({
  name: devname,
  ifindex,
  tcx,
  filters,
}: DevicePrograms): NetDescription["tc"] {
  const linked = tcx.map(({ kind, programId, flags, linkId, linkFlags }) => {
    using program = ifPossible(() => Program.byId(programId));
    return definedMembers({
      devname,
      ifindex,
      kind,
      name: program?.name() || undefined,
      prog_id: programId,
      prog_flags: bitsOf(flags),
      link_id: linkId,
      link_flags: bitsOf(linkFlags),
    });
  });
  const classic = filters.flatMap(({ kind, classifier, name, id, actions }) => {
    const act = actions?.flatMap(({ kind, ...program }) =>
      kind === "bpf" ? definedMembers(program) : [],
    );
    if (isOnQdiscEvent(kind) && id)
      return definedMembers({ devname, ifindex, kind, classifier, name, id, act });
    if (classifier === "bpf") return definedMembers({ devname, ifindex, kind, name, id, act });
    return act?.length ? { devname, ifindex, kind, classifier, act } : [];
  });
  return [...linked, ...classic];
}

function bitsOf(flags: number): number[] {
  return Array.from({ length: 32 }, (_, bit) => 2 ** bit).filter((value) => flags & value);
}
