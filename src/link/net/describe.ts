import { asOperation, ifPossible, unlessErrno } from "../../base/errors";
import { definedMembers } from "../../base/records";
import { deviceIndex, type NetDevice } from "../../host/devices";
import { Program } from "../../program/program";
import { EPERM } from "../../uapi/errno";
import { type DevicePrograms, devicePrograms } from "./device-query";
import { flowDissectorId } from "./flow-dissector";
import { netfilterAttachments } from "./netfilter-query";
import type { TcProgram } from "./tc";
import type { XdpAttachment, XdpMode } from "./xdp";

export type XdpDescription = {
  readonly devname: string;
  readonly ifindex: number;
  /** `mode` and `id` for one program, and `multi_attachments` for one in each of several modes. */
  readonly mode?: XdpMode;
  readonly id?: number;
  readonly multi_attachments?: readonly XdpAttachment[];
};

/** A tcx or netkit program. Flags are listed bit by bit. */
export type TcxDescription = {
  readonly devname: string;
  readonly ifindex: number;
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
export type TcFilterDescription = TcProgram & {
  readonly devname: string;
  readonly ifindex: number;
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

/** The record of `-j net show`. Each hook's programs are in run order. */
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
  return { ...describeDevices(devicePrograms(ifindex), dissector), netfilter: describeNetfilter() };
}

/** The part of a NetDescription that belongs to one namespace. */
export function describeDevices(
  devices: readonly DevicePrograms[],
  dissector: number | undefined,
): Omit<NetDescription, "netfilter"> {
  return {
    xdp: devices.flatMap(describeXdp),
    tc: devices.flatMap(describeTc),
    flow_dissector: dissector ? [{ id: dissector }] : [],
  };
}

export function describeNetfilter(): NetDescription["netfilter"] {
  return unlessErrno([EPERM], netfilterAttachments)?.map(
    ({ family, hook, priority, flags, programId }) => ({
      pf: family,
      hook,
      prio: priority,
      flags,
      id: programId,
    }),
  );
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
  const classic = filters.map(({ kind, name, id, actions }) =>
    definedMembers({ devname, ifindex, kind, name, id, act: actions }),
  );
  return [...linked, ...classic];
}

function bitsOf(flags: number): number[] {
  return Array.from({ length: 32 }, (_, bit) => 2 ** bit).filter((value) => flags & value);
}
