// Reads the filters and the actions of classic tc.

import { cString, u32Bytes } from "../../base/bytes";
import { groupBy } from "../../base/records";
import { NetlinkSocket } from "../../sys/netlink";
import { Attributes, attribute, decodePayload, nestedAttribute } from "../../sys/netlink-message";
import { encodeStruct } from "../../sys/struct";
import * as netlink from "../../uapi/netlink";

/** A classic BPF program has no id, and iproute2 gives it no name. */
export type TcProgram = { readonly name?: string | undefined; readonly id?: number | undefined };

/** `kind` is `bpf`, `mirred` or the like. */
export type TcAction = TcProgram & { readonly kind: string };

/** A filter of classic tc. Only the classifier `bpf` has a program of its own. */
export type TcFilter = TcProgram & {
  /** The kind of its qdisc or class, or `root`, `clsact/ingress` or `clsact/egress`. */
  readonly kind: string;
  readonly classifier: string;
  /** Undefined if it has none. */
  readonly actions?: readonly TcAction[] | undefined;
  readonly address: TcFilterAddress;
  /** Whether the program returns a verdict, and not a class. */
  readonly isDirectAction: boolean;
  /** How many qdiscs and classes lie above its own. */
  readonly depth?: number | undefined;
};

/** What singles a filter out in its namespace. On a shared block, `parent` is the block's index. */
export type TcFilterAddress = {
  readonly ifindex: number;
  readonly parent: number;
  readonly handle: number;
  /** The priority in the upper half, and the protocol in the lower. */
  readonly info: number;
  readonly chain: number;
};

/** A qdisc or a class: what filters hang on. */
export interface TcParent {
  readonly ifindex: number;
  readonly handle: number;
  readonly kind: string;
  readonly parent: number;
  /** The blocks of filters that a `red` qdisc runs on its events. */
  readonly events: readonly { readonly name: string; readonly block: number }[];
}

/** What stands for a device's index where a block is meant. */
export const IN_BLOCK = 0xffff_ffff;
/** By their attributes among the options of `red`. */
const RED_EVENTS = { early_drop: 5, mark: 6 };

export const CLSACT = (netlink.TC_H_CLSACT & netlink.TC_H_MAJ_MASK) >>> 0;
export const CLSACT_SIDES = {
  ingress: CLSACT + netlink.TC_H_MIN_INGRESS,
  egress: CLSACT + netlink.TC_H_MIN_EGRESS,
};
/** In place of a `struct tcamsg`. */
export const ACTION_HEADER = u32Bytes(0);

/** Each classifier keeps its actions under a number of its own. */
const ACTIONS: ReadonlyMap<string, number> = new Map([
  ["bpf", netlink.TCA_BPF_ACT],
  ["u32", netlink.TCA_U32_ACT],
  ["flower", netlink.TCA_FLOWER_ACT],
  ["matchall", netlink.TCA_MATCHALL_ACT],
  ["basic", netlink.TCA_BASIC_ACT],
  ["fw", netlink.TCA_FW_ACT],
  ["route", netlink.TCA_ROUTE4_ACT],
  ["flow", netlink.TCA_FLOW_ACT],
  ["cgroup", netlink.TCA_CGROUP_ACT],
]);
/** From here on the kernel chooses a qdisc's number, so it differs from one start to the next. */
const FIRST_AUTOMATIC_QDISC = 0x8000;
/** A u32 handle without these bits is a table of filters. */
const U32_NODE = 0xfff;
/** The places of an action's index and counts among its parameters. */
const [INDEX_AT, REFERENCES_AT, BINDINGS_AT] = [0, 12, 16];

/** Each device's qdiscs, but for the default ones, which have no handle and take no filters. */
export function qdiscsByDevice(socket: NetlinkSocket): Map<number, TcParent[]> {
  const qdiscs = parents(socket, netlink.RTM_GETQDISC, 0).filter(({ handle }) => handle !== 0);
  return groupBy(qdiscs, ({ ifindex }) => ifindex);
}

/** The filters of a device with these qdiscs, each parent's in the order in which they are tried. */
export function tcFilters(
  socket: NetlinkSocket,
  ifindex: number,
  qdiscs: readonly TcParent[],
): TcFilter[] {
  if (qdiscs.length === 0) return [];
  const fixed = [
    { handle: netlink.TC_H_ROOT, kind: "root" },
    ...Object.entries(CLSACT_SIDES).map(([side, handle]) => ({ handle, kind: `clsact/${side}` })),
  ];
  const tree = [
    ...parents(socket, netlink.RTM_GETTCLASS, ifindex),
    ...qdiscs.filter(({ kind }) => kind !== "clsact"),
  ];
  const byHandle = new Map(tree.map((it) => [it.handle, it]));
  const depthOf = (handle: number): number => {
    const { parent } = byHandle.get(handle) ?? {};
    // A class at the top of its qdisc names the root as its parent.
    const above = parent === netlink.TC_H_ROOT ? handle - (handle & 0xffff) : parent;
    return above === undefined || above === handle ? 0 : 1 + depthOf(above);
  };
  const dump = (tcm_ifindex: number, tcm_parent: number, kind: string, depth: number) =>
    socket
      .dump(netlink.RTM_GETTFILTER, encodeStruct(netlink.tcmsg, { tcm_ifindex, tcm_parent }))
      .flatMap((payload) => decodeFilter(payload, kind) ?? [])
      .map((it) => ({ ...it, depth }));
  return [
    ...[...tree, ...fixed].flatMap(({ handle, kind }) =>
      dump(ifindex, handle, kind, depthOf(handle)),
    ),
    ...qdiscs.flatMap(({ handle, kind, events }) =>
      events.flatMap(({ name, block }) =>
        dump(IN_BLOCK | 0, block, `${kind} qevent ${name}`, depthOf(handle)),
      ),
    ),
  ];
}

export function isOnQdiscEvent(kind: string): boolean {
  return kind.includes(" qevent ");
}

/** `parent 1:10`, for a filter of a qdisc or a class that a person has numbered. */
export function parentText({ ifindex, parent }: TcFilterAddress): string | undefined {
  const [major, minor] = [parent >>> 16, parent & 0xffff];
  const isNamed = ifindex >>> 0 !== IN_BLOCK && major < FIRST_AUTOMATIC_QDISC;
  return isNamed ? `parent ${major.toString(16)}:${minor.toString(16)}` : undefined;
}

/**
 * From the top of the tree down, as a packet meets them. bpftool lists classes first, and an `ingress`
 * qdisc four times, since the kernel answers for it under the fixed parents too.
 */
export function withoutRepeats(filters: readonly TcFilter[]): readonly TcFilter[] {
  const rank = ({ kind, depth = 0 }: TcFilter): number => (kind.startsWith("clsact") ? -1 : depth);
  // The kernel lists a parent's chains in the order in which they were made.
  const parentOf = ({ kind, address }: TcFilter): string => `${kind} ${address.parent}`;
  const parents = [...new Set(filters.map(parentOf))];
  const start = (it: TcFilter): number => parents.indexOf(parentOf(it));
  const hasIngressQdisc = filters.some(({ kind }) => kind === "ingress");
  return filters
    .filter(({ kind }) => !(hasIngressQdisc && /^(root|clsact)/.test(kind)))
    .sort((a, b) => rank(a) - rank(b) || start(a) - start(b) || a.address.chain - b.address.chain);
}

export function priorityOf({ info }: TcFilterAddress): number {
  return info >>> 16;
}

/** An Ethernet type. It is kept in network byte order. */
export function protocolOf({ info }: TcFilterAddress): number {
  return u32Bytes(info & 0xffff).readUInt16BE();
}

function parents(socket: NetlinkSocket, request: number, ifindex: number): TcParent[] {
  const { tcmsg } = netlink;
  return socket.dump(request, encodeStruct(tcmsg, { tcm_ifindex: ifindex })).map((payload) => {
    const [{ tcm_ifindex, tcm_handle, tcm_parent }, attributes] = decodePayload(tcmsg, payload);
    const kind = attributes.text(netlink.TCA_KIND) ?? "unknown";
    const hasEvents = kind === "red" && request === netlink.RTM_GETQDISC;
    const events = Object.entries(hasEvents ? RED_EVENTS : {}).flatMap(([name, number]) => {
      const block = attributes.nested(netlink.TCA_OPTIONS).integer(number as number, 4);
      return block ? { name, block } : [];
    });
    return { ifindex: tcm_ifindex, handle: tcm_handle, kind, parent: tcm_parent, events };
  });
}

export function decodeFilter(payload: Buffer, kind: string): TcFilter | undefined {
  const [header, filter] = decodePayload(netlink.tcmsg, payload);
  const classifier = filter.text(netlink.TCA_KIND) ?? "";
  const actionsAt = ACTIONS.get(classifier);
  // The message that opens each priority has no options.
  if (actionsAt === undefined || !filter.bytes(netlink.TCA_OPTIONS)) return undefined;
  if (classifier === "u32" && !(header.tcm_handle & U32_NODE)) return undefined;
  const options = filter.nested(netlink.TCA_OPTIONS);
  const own = classifier === "bpf" ? options : undefined;
  const flags = own?.integer(netlink.TCA_BPF_FLAGS, 4) ?? 0;
  return {
    kind,
    classifier,
    name: own?.text(netlink.TCA_BPF_NAME),
    id: own?.integer(netlink.TCA_BPF_ID, 4),
    actions: options.bytes(actionsAt) && options.nested(actionsAt).elements().map(decodeAction),
    isDirectAction: (flags & netlink.TCA_BPF_FLAG_ACT_DIRECT) !== 0,
    address: {
      ifindex: header.tcm_ifindex,
      parent: header.tcm_parent,
      handle: header.tcm_handle,
      info: header.tcm_info,
      chain: filter.integer(netlink.TCA_CHAIN, 4) ?? 0,
    },
  };
}

function decodeAction(action: Attributes): TcAction {
  const kind = action.text(netlink.TCA_ACT_KIND) ?? "unknown";
  if (kind !== "bpf") return { kind };
  const options = action.nested(netlink.TCA_ACT_OPTIONS);
  const id = options.integer(netlink.TCA_ACT_BPF_ID, 4);
  return { kind, name: options.text(netlink.TCA_ACT_BPF_NAME), id };
}

/** Names the BPF actions in a request, or one of them. */
export function bpfActionTable(...more: Buffer[]): Buffer {
  const first = nestedAttribute(1, attribute(netlink.TCA_ACT_KIND, cString("bpf")), ...more);
  return nestedAttribute(netlink.TCA_ROOT_TAB, first);
}

/** The BPF actions of this network namespace that `tc actions add` made, and that outlast their filters. */
export function standaloneActions(): { index: number; programId: number }[] {
  using socket = new NetlinkSocket(netlink.NETLINK_ROUTE);
  return socket
    .dump(netlink.RTM_GETACTION, ACTION_HEADER, bpfActionTable())
    .map((payload) => new Attributes(payload.subarray(ACTION_HEADER.length)))
    .flatMap((message) => message.nested(netlink.TCA_ROOT_TAB).elements())
    .flatMap((action) => {
      const programId = decodeAction(action).id;
      const numbers = action.nested(netlink.TCA_ACT_OPTIONS).bytes(netlink.TCA_ACT_BPF_PARMS);
      if (!programId || !numbers) return [];
      const isStandalone = numbers.readInt32LE(REFERENCES_AT) > numbers.readInt32LE(BINDINGS_AT);
      return isStandalone ? { index: numbers.readUInt32LE(INDEX_AT), programId } : [];
    });
}
