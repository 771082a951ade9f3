// Adds and deletes filters of classic tc. Other tools share the qdisc, so tsbpf marks its own.

import { cString, u32Bytes } from "../../base/bytes";
import { TsbpfError, unlessErrno } from "../../base/errors";
import { entryNamed } from "../../base/records";
import { deviceIndex, type NetDevice } from "../../host/devices";
import type { Program } from "../../program/program";
import { NetlinkError, NetlinkSocket } from "../../sys/netlink";
import { attribute, nestedAttribute } from "../../sys/netlink-message";
import { missingCapabilityReason, withExplanation } from "../../sys/refusal";
import { pause } from "../../sys/sleep";
import { encodeStruct } from "../../sys/struct";
import { BPF_PROG_TYPE_SCHED_CLS } from "../../uapi/bpf";
import { EEXIST, EPERM } from "../../uapi/errno";
import * as netlink from "../../uapi/netlink";
import { programLabel } from "../refusal";
import {
  ACTION_HEADER,
  bpfActionTable,
  CLSACT,
  CLSACT_SIDES,
  priorityOf,
  qdiscsByDevice,
  type TcFilter,
  type TcFilterAddress,
  tcFilters,
} from "./tc";
import type { TcxDirection } from "./tcx";

export interface TcOptions {
  /** From 1 to 65535, and the lowest runs first. By default it is the one after the last filter's. */
  readonly priority?: number | undefined;
  /** Replaces the filter that tsbpf has at this priority, with no gap. */
  readonly overwrite?: boolean | undefined;
}

/** It ends a filter's name, where tc has the file that the program came from. */
const OWN_MARK = ":[tsbpf]";
const [FIRST_PRIORITY, LAST_PRIORITY] = [49152, 65535];
/** ETH_P_ALL, in network byte order. */
const ALL_PROTOCOLS = 0x0300;
const [UNBIND_TRIES, UNBIND_PAUSE_MS] = [250, 20];
const CREATE = netlink.NLM_F_CREATE | netlink.NLM_F_EXCL;

/**
 * Attaches as a direct-action filter of classic tc, and gives its priority. It adds a clsact qdisc
 * if the device has none, and touches no filter that tsbpf did not make.
 * @throws TsbpfError if the priority is taken, or an `ingress` qdisc is in the way.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 4.5
 */
export function attachTc(
  program: Program,
  device: NetDevice,
  direction: TcxDirection,
  options: TcOptions = {},
): number {
  const ifindex = deviceIndex(device);
  const parent = entryNamed(CLSACT_SIDES, direction, "a direction");
  if (program.info().type !== BPF_PROG_TYPE_SCHED_CLS)
    throw new TsbpfError(
      `tc takes a program of type sched_cls, and ${programLabel(program)} is none`,
    );
  const filters = filtersOf(ifindex, direction);
  const taken = filters?.map(({ address }) => priorityOf(address)) ?? [];
  const { priority = priorityAfter(taken) } = options;
  if (!Number.isInteger(priority) || priority < 1 || priority > LAST_PRIORITY)
    throw new TsbpfError(`a priority is from 1 to ${LAST_PRIORITY}, and this would be ${priority}`);
  if (options.overwrite && options.priority === undefined)
    throw new TsbpfError("'overwrite' needs the priority of the filter to replace");
  const there = filters?.filter(({ address }) => priorityOf(address) === priority) ?? [];
  const foreign = there.find((it) => !isOwn(it));
  if (foreign)
    throw new TsbpfError(`${filterText(foreign)} is not tsbpf's; choose another priority`);
  if (there[0] && !options.overwrite)
    throw new TsbpfError(`${filterText(there[0])} is there; 'overwrite' replaces it`);

  if (!filters) {
    const qdisc = { tcm_ifindex: ifindex, tcm_parent: netlink.TC_H_CLSACT, tcm_handle: CLSACT };
    const parts = [encodeStruct(netlink.tcmsg, qdisc), kindNamed("clsact")];
    unlessErrno([EEXIST], () => change(netlink.RTM_NEWQDISC, parts, CREATE));
  }
  const info = priority * 0x10000 + ALL_PROTOCOLS;
  const address = there[0]?.address ?? { ifindex, parent, handle: 1, info, chain: 0 };
  const settings = nestedAttribute(
    netlink.TCA_OPTIONS,
    attribute(netlink.TCA_BPF_FD, u32Bytes(program.fd.number)),
    attribute(netlink.TCA_BPF_NAME, cString(`${program.name().slice(0, 200)}${OWN_MARK}`)),
    attribute(netlink.TCA_BPF_FLAGS, u32Bytes(netlink.TCA_BPF_FLAG_ACT_DIRECT)),
  );
  const parts = [...filterRequest(address), kindNamed("bpf"), settings];
  change(netlink.RTM_NEWTFILTER, parts, there[0] ? netlink.NLM_F_REPLACE : CREATE);
  return priority;
}

/**
 * Deletes the filter that `attachTc` made, or of several the one with this priority or program. The
 * qdisc stays.
 * @throws TsbpfError if no filter of tsbpf's fits, or several do.
 * @throws SystemError if the kernel refuses.
 * @kernel Linux 4.5
 */
export function detachTc(
  device: NetDevice,
  direction: TcxDirection,
  { priority, program }: { priority?: number | undefined; program?: Program | undefined } = {},
): void {
  const id = program?.info().id;
  const fitting = (filtersOf(deviceIndex(device), direction) ?? [])
    .filter(({ address }) => priority === undefined || priorityOf(address) === priority)
    .filter((it) => id === undefined || it.id === id);
  const [own, ...more] = fitting.filter(isOwn);
  if (!own && !fitting[0]) throw new TsbpfError("no such filter is there");
  if (!own)
    throw new TsbpfError(
      `${filterText(fitting[0] as TcFilter)} is not tsbpf's; 'tc filter del' or 'prog unload' removes it`,
    );
  if (more.length > 0)
    throw new TsbpfError(`name the priority: ${[own, ...more].map(filterText).join(", ")}`);
  deleteTcFilter(own.address);
}

/** Deletes one filter, with its actions. The qdisc and the other filters stay. */
export function deleteTcFilter(address: TcFilterAddress): void {
  change(netlink.RTM_DELTFILTER, filterRequest(address));
}

/** A filter that was just deleted keeps its actions for a grace period, and until then the kernel refuses. */
export function deleteTcAction(index: number): void {
  const table = bpfActionTable(attribute(netlink.TCA_ACT_INDEX, u32Bytes(index)));
  const remove = (): true => {
    change(netlink.RTM_DELACTION, [ACTION_HEADER, table]);
    return true;
  };
  for (let left = UNBIND_TRIES; left > 0; left--, pause(UNBIND_PAUSE_MS))
    if (unlessErrno([EPERM], remove)) return;
  remove();
}

export function priorityAfter(taken: readonly number[]): number {
  return taken.length > 0 ? Math.max(...taken) + 1 : FIRST_PRIORITY;
}

/** Those of the chain with which packets start. Undefined if the device has no qdisc for them. */
export function filtersOf(
  ifindex: number,
  direction: TcxDirection,
  { toAttach = true } = {},
): TcFilter[] | undefined {
  using socket = new NetlinkSocket(netlink.NETLINK_ROUTE);
  const qdisc = qdiscsByDevice(socket)
    .get(ifindex)
    ?.find(({ handle }) => handle === CLSACT);
  // The kernel would take the filter, and run it on what comes in.
  if (qdisc?.kind === "ingress" && direction === "egress" && !toAttach) return [];
  if (qdisc?.kind === "ingress" && direction === "egress")
    throw new TsbpfError(
      "the device has an ingress qdisc, which has no egress side, in place of clsact",
    );
  return (
    qdisc &&
    tcFilters(socket, ifindex, [qdisc]).filter(
      ({ kind, address }) => kind === `clsact/${direction}` && address.chain === 0,
    )
  );
}

function isOwn({ name }: TcFilter): boolean {
  return name?.endsWith(OWN_MARK) ?? false;
}

function filterText({ name, classifier, address }: TcFilter): string {
  return `the filter ${name ?? classifier} at prio ${priorityOf(address)}`;
}

function kindNamed(kind: string): Buffer {
  return attribute(netlink.TCA_KIND, cString(kind));
}

function filterRequest({ ifindex, parent, handle, info, chain }: TcFilterAddress): Buffer[] {
  const header = { tcm_ifindex: ifindex, tcm_parent: parent, tcm_handle: handle, tcm_info: info };
  return [encodeStruct(netlink.tcmsg, header), attribute(netlink.TCA_CHAIN, u32Bytes(chain))];
}

function change(type: number, parts: readonly Buffer[], flags = 0): void {
  using socket = new NetlinkSocket(netlink.NETLINK_ROUTE);
  try {
    socket.request(type, parts, flags);
  } catch (error) {
    if (!(error instanceof NetlinkError)) throw error;
    const lack = error.errno === EPERM ? missingCapabilityReason("CAP_NET_ADMIN") : undefined;
    throw withExplanation(error, error.kernelMessage ?? lack);
  }
}
