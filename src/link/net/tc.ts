import { cString, u32Bytes } from "../../base/bytes";
import { NetlinkSocket } from "../../sys/netlink";
import { type Attributes, attribute, decodePayload } from "../../sys/netlink-message";
import { encodeStruct } from "../../sys/struct";
import {
  NETLINK_ROUTE,
  RTM_DELTFILTER,
  RTM_GETQDISC,
  RTM_GETTCLASS,
  RTM_GETTFILTER,
  TC_H_CLSACT,
  TC_H_MAJ_MASK,
  TC_H_MIN_EGRESS,
  TC_H_MIN_INGRESS,
  TC_H_ROOT,
  TCA_ACT_BPF_ID,
  TCA_ACT_BPF_NAME,
  TCA_ACT_KIND,
  TCA_ACT_OPTIONS,
  TCA_BPF_ACT,
  TCA_BPF_FLAG_ACT_DIRECT,
  TCA_BPF_FLAGS,
  TCA_BPF_ID,
  TCA_BPF_NAME,
  TCA_KIND,
  TCA_OPTIONS,
  tcmsg,
} from "../../uapi/netlink";

/** A classic BPF program has no id, and iproute2 gives it no name. */
export type TcProgram = { readonly name?: string | undefined; readonly id?: number | undefined };

/** A BPF filter of classic tc. */
export type TcFilter = TcProgram & {
  /** The kind of its qdisc or class, or `root`, `clsact/ingress` or `clsact/egress`. */
  readonly kind: string;
  /** Its BPF actions. Undefined if it has no action of any kind. */
  readonly actions: readonly TcProgram[] | undefined;
  readonly address: TcFilterAddress;
  /** Whether the program returns a verdict, and not a class. */
  readonly isDirectAction: boolean;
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
}

const TCA_CHAIN = 11;
const CLSACT = TC_H_CLSACT & TC_H_MAJ_MASK;
const FIXED_PARENTS = [
  { handle: TC_H_ROOT, kind: "root" },
  { handle: CLSACT | TC_H_MIN_INGRESS, kind: "clsact/ingress" },
  { handle: CLSACT | TC_H_MIN_EGRESS, kind: "clsact/egress" },
];

/** Each device's qdiscs, but for the default ones, which have no handle and take no filters. */
export function qdiscsByDevice(socket: NetlinkSocket): Map<number, TcParent[]> {
  const qdiscs = new Map<number, TcParent[]>();
  for (const qdisc of parents(socket, RTM_GETQDISC, 0)) {
    if (qdisc.handle === 0) continue;
    qdiscs.set(qdisc.ifindex, [...(qdiscs.get(qdisc.ifindex) ?? []), qdisc]);
  }
  return qdiscs;
}

/**
 * The BPF filters of a device with these qdiscs. The kernel answers for an `ingress` qdisc under the
 * fixed parents too, so its filters come four times, as they do in bpftool.
 */
export function tcFilters(
  socket: NetlinkSocket,
  ifindex: number,
  qdiscs: readonly TcParent[],
): TcFilter[] {
  if (qdiscs.length === 0) return [];
  return [
    ...parents(socket, RTM_GETTCLASS, ifindex),
    ...qdiscs.filter(({ kind }) => kind !== "clsact"),
    ...FIXED_PARENTS,
  ].flatMap(({ handle, kind }) =>
    socket
      .dump(RTM_GETTFILTER, encodeStruct(tcmsg, { tcm_ifindex: ifindex, tcm_parent: handle }))
      .flatMap((payload) => decodeFilter(payload, kind) ?? []),
  );
}

function parents(socket: NetlinkSocket, request: number, ifindex: number): TcParent[] {
  return socket.dump(request, encodeStruct(tcmsg, { tcm_ifindex: ifindex })).map((payload) => {
    const [{ tcm_ifindex, tcm_handle }, attributes] = decodePayload(tcmsg, payload);
    const kind = attributes.text(TCA_KIND) ?? "unknown";
    return { ifindex: tcm_ifindex, handle: tcm_handle, kind };
  });
}

export function decodeFilter(payload: Buffer, kind: string): TcFilter | undefined {
  const [header, filter] = decodePayload(tcmsg, payload);
  // The message that opens each priority has no options.
  if (filter.text(TCA_KIND) !== "bpf" || !filter.bytes(TCA_OPTIONS)) return undefined;
  const options = filter.nested(TCA_OPTIONS);
  return {
    kind,
    name: options.text(TCA_BPF_NAME),
    id: options.integer(TCA_BPF_ID, 4),
    actions: options.bytes(TCA_BPF_ACT) && bpfActions(options.nested(TCA_BPF_ACT)),
    isDirectAction: ((options.integer(TCA_BPF_FLAGS, 4) ?? 0) & TCA_BPF_FLAG_ACT_DIRECT) !== 0,
    address: {
      ifindex: header.tcm_ifindex,
      parent: header.tcm_parent,
      handle: header.tcm_handle,
      info: header.tcm_info,
      chain: filter.integer(TCA_CHAIN, 4) ?? 0,
    },
  };
}

/** Deletes one BPF filter, with its actions. The qdisc and the other filters stay. */
export function deleteTcFilter({ ifindex, parent, handle, info, chain }: TcFilterAddress): void {
  using socket = new NetlinkSocket(NETLINK_ROUTE);
  socket.request(
    RTM_DELTFILTER,
    encodeStruct(tcmsg, {
      tcm_ifindex: ifindex,
      tcm_parent: parent,
      tcm_handle: handle,
      tcm_info: info,
    }),
    attribute(TCA_KIND, cString("bpf")),
    attribute(TCA_CHAIN, u32Bytes(chain)),
  );
}

function bpfActions(actions: Attributes): TcProgram[] {
  return actions
    .elements()
    .filter((action) => action.text(TCA_ACT_KIND) === "bpf")
    .map((action) => action.nested(TCA_ACT_OPTIONS))
    .map((it) => ({ name: it.text(TCA_ACT_BPF_NAME), id: it.integer(TCA_ACT_BPF_ID, 4) }));
}
