import { readCString } from "../base/bytes";
import type { Fd } from "../sys/fd";
import { requestInfo } from "../sys/objects";
import { readField, type Struct, type StructInput } from "../sys/struct";
import {
  BPF_F_KPROBE_MULTI_RETURN,
  BPF_F_UPROBE_MULTI_RETURN,
  BPF_PERF_EVENT_EVENT,
  BPF_PERF_EVENT_KPROBE,
  BPF_PERF_EVENT_KRETPROBE,
  BPF_PERF_EVENT_TRACEPOINT,
  BPF_PERF_EVENT_UPROBE,
  BPF_PERF_EVENT_URETPROBE,
  bpf_link_info,
  bpf_link_type_names,
} from "../uapi/bpf";

/** One probed instruction of a file, by its offset in the file. */
export interface UprobeSite {
  readonly offset: bigint;
  /** Where the counter lies that tells the process that it is traced, or 0. */
  readonly semaphoreOffset: bigint;
  readonly cookie: bigint;
}

export type IteratorScope =
  | { readonly over: "map"; readonly mapId: number }
  | { readonly over: "tasks"; readonly tid: number; readonly pid: number }
  | { readonly over: "cgroups"; readonly cgroupId: bigint; readonly order: number };

/**
 * Where a link is attached. A cgroup id, interface index, inode or map id is 0 once the link is
 * detached, and a field that the kernel is too old to report is 0.
 */
export type LinkDetails = Readonly<
  | { kind: "raw_tracepoint"; name: string; cookie: bigint }
  | { kind: "tracing"; attachType: number; objectId: number; btfId: number; cookie: bigint }
  | { kind: "cgroup"; cgroupId: bigint; attachType: number }
  | { kind: "iter"; name: string; scope: IteratorScope | undefined }
  | { kind: "netns"; inode: number; attachType: number }
  | { kind: "xdp"; ifindex: number }
  | { kind: "tcx" | "netkit"; ifindex: number; attachType: number }
  | { kind: "sockmap"; mapId: number; attachType: number }
  | { kind: "struct_ops"; mapId: number }
  | { kind: "netfilter"; family: number; hook: number; priority: number; flags: number }
  | {
      kind: "kprobe_multi";
      onReturn: boolean;
      missed: bigint;
      sites: readonly { readonly address: bigint; readonly cookie: bigint }[];
    }
  | {
      kind: "tracing_multi";
      attachType: number;
      objectId: number;
      sites: readonly {
        readonly btfId: number;
        readonly address: bigint;
        readonly cookie: bigint;
      }[];
    }
  | { kind: "uprobe_multi"; onReturn: boolean; path: string; pid: number; sites: UprobeSite[] }
  | {
      kind: "kprobe";
      onReturn: boolean;
      symbol: string;
      offset: number;
      address: bigint;
      missed: bigint;
      cookie: bigint;
    }
  | ({ kind: "uprobe"; onReturn: boolean; path: string } & UprobeSite)
  | { kind: "tracepoint"; name: string; cookie: bigint }
  | { kind: "perf_event"; type: number; config: bigint; cookie: bigint }
>;

type Fields = Struct<typeof bpf_link_info>;
type Info = <N extends keyof Fields>(name: N) => Fields[N];
type Request = StructInput<typeof bpf_link_info>;

const PATH_MAX = 4096;
const KSYM_NAME_LEN = 512;

/** Fields are decoded when they are read: most of the struct is a union of other types' parts. */
export function queryLink(link: Fd, request: Request = {}): Info {
  const bytes = requestInfo(link, bpf_link_info, request);
  return (name) => readField(bpf_link_info, bytes, name);
}

export function readLinkDetails(link: Fd): LinkDetails | undefined {
  const info = queryLink(link);
  const kind = bpf_link_type_names[info("type")];
  switch (kind) {
    case "raw_tracepoint":
      return {
        kind,
        name: withText(link, "raw_tracepoint.tp_name", "raw_tracepoint.tp_name_len").text,
        cookie: info("raw_tracepoint.cookie"),
      };
    case "tracing":
      return {
        kind,
        attachType: info("tracing.attach_type"),
        objectId: info("tracing.target_obj_id"),
        btfId: info("tracing.target_btf_id"),
        cookie: info("tracing.cookie"),
      };
    case "cgroup":
      return { kind, cgroupId: info("cgroup.cgroup_id"), attachType: info("cgroup.attach_type") };
    case "iter":
      return iteratorDetails(link);
    case "netns":
      return { kind, inode: info("netns.netns_ino"), attachType: info("netns.attach_type") };
    case "xdp":
      return { kind, ifindex: info("xdp.ifindex") };
    case "tcx":
    case "netkit":
      return { kind, ifindex: info(`${kind}.ifindex`), attachType: info(`${kind}.attach_type`) };
    case "sockmap":
      return { kind, mapId: info("sockmap.map_id"), attachType: info("sockmap.attach_type") };
    case "struct_ops":
      return { kind, mapId: info("struct_ops.map_id") };
    case "netfilter":
      return {
        kind,
        family: info("netfilter.pf"),
        hook: info("netfilter.hooknum"),
        priority: info("netfilter.priority"),
        flags: info("netfilter.flags"),
      };
    case "kprobe_multi":
      return kprobeMultiDetails(link, info);
    case "tracing_multi":
      return tracingMultiDetails(link, info);
    case "uprobe_multi":
      return uprobeMultiDetails(link, info);
    case "perf_event":
      return perfEventDetails(link, info);
    default:
      return undefined;
  }
}

/** Asks again with room for a string. The kernel fills some other fields only then. */
function withText(
  link: Fd,
  pointer: keyof Fields,
  length: keyof Fields,
  more: Request = {},
): { text: string; info: Info } {
  const size = pointer.includes("uprobe") ? PATH_MAX : KSYM_NAME_LEN;
  const buffer = Buffer.allocUnsafe(size).fill(0, 0, 1);
  const info = queryLink(link, { ...more, [pointer]: buffer, [length]: size });
  return { text: readCString(buffer), info };
}

function iteratorDetails(link: Fd): LinkDetails {
  const { text: name, info } = withText(link, "iter.target_name", "iter.target_name_len");
  let scope: IteratorScope | undefined;
  if (name === "bpf_map_elem" || name === "bpf_sk_storage_map") {
    scope = { over: "map", mapId: info("iter.map.map_id") };
  } else if (name === "task" || name === "task_file" || name === "task_vma") {
    scope = { over: "tasks", tid: info("iter.task.tid"), pid: info("iter.task.pid") };
  } else if (name === "cgroup") {
    const order = info("iter.cgroup.order");
    scope = { over: "cgroups", cgroupId: info("iter.cgroup.cgroup_id"), order };
  }
  return { kind: "iter", name, scope };
}

function kprobeMultiDetails(link: Fd, info: Info): LinkDetails {
  const count = info("kprobe_multi.count");
  const addresses = Buffer.alloc(8 * count);
  const cookies = Buffer.alloc(8 * count);
  if (count > 0) {
    queryLink(link, {
      "kprobe_multi.count": count,
      "kprobe_multi.addrs": addresses,
      "kprobe_multi.cookies": cookies,
    });
  }
  return {
    kind: "kprobe_multi",
    onReturn: (info("kprobe_multi.flags") & BPF_F_KPROBE_MULTI_RETURN) !== 0,
    missed: info("kprobe_multi.missed"),
    sites: Array.from({ length: count }, (_, i) => ({
      address: addresses.readBigUInt64LE(8 * i),
      cookie: cookies.readBigUInt64LE(8 * i),
    })),
  };
}

function tracingMultiDetails(link: Fd, info: Info): LinkDetails {
  const count = info("tracing_multi.count");
  const [ids, addresses, cookies] = [
    Buffer.alloc(4 * count),
    Buffer.alloc(8 * count),
    Buffer.alloc(8 * count),
  ];
  if (count > 0) {
    queryLink(link, {
      "tracing_multi.count": count,
      "tracing_multi.ids": ids,
      "tracing_multi.addrs": addresses,
      "tracing_multi.cookies": cookies,
    });
  }
  return {
    kind: "tracing_multi",
    attachType: info("tracing_multi.attach_type"),
    objectId: info("tracing_multi.btf_obj_id"),
    sites: Array.from({ length: count }, (_, i) => ({
      btfId: ids.readUInt32LE(4 * i),
      address: addresses.readBigUInt64LE(8 * i),
      cookie: cookies.readBigUInt64LE(8 * i),
    })),
  };
}

function uprobeMultiDetails(link: Fd, info: Info): LinkDetails | undefined {
  const count = info("uprobe_multi.count");
  if (count === 0) return undefined;
  const offsets = Buffer.alloc(8 * count);
  const semaphores = Buffer.alloc(8 * count);
  const cookies = Buffer.alloc(8 * count);
  const { text: path } = withText(link, "uprobe_multi.path", "uprobe_multi.path_size", {
    "uprobe_multi.count": count,
    "uprobe_multi.offsets": offsets,
    "uprobe_multi.ref_ctr_offsets": semaphores,
    "uprobe_multi.cookies": cookies,
  });
  return {
    kind: "uprobe_multi",
    onReturn: (info("uprobe_multi.flags") & BPF_F_UPROBE_MULTI_RETURN) !== 0,
    path,
    pid: info("uprobe_multi.pid"),
    sites: Array.from({ length: count }, (_, i) => ({
      offset: offsets.readBigUInt64LE(8 * i),
      semaphoreOffset: semaphores.readBigUInt64LE(8 * i),
      cookie: cookies.readBigUInt64LE(8 * i),
    })),
  };
}

function perfEventDetails(link: Fd, brief: Info): LinkDetails | undefined {
  const type = brief("perf_event.type");
  switch (type) {
    case BPF_PERF_EVENT_KPROBE:
    case BPF_PERF_EVENT_KRETPROBE: {
      const part = "perf_event.kprobe";
      const { text, info } = withText(link, `${part}.func_name`, `${part}.name_len`);
      return {
        kind: "kprobe",
        onReturn: type === BPF_PERF_EVENT_KRETPROBE,
        symbol: text,
        offset: info(`${part}.offset`),
        address: info(`${part}.addr`),
        missed: info(`${part}.missed`),
        cookie: info(`${part}.cookie`),
      };
    }
    case BPF_PERF_EVENT_UPROBE:
    case BPF_PERF_EVENT_URETPROBE: {
      const part = "perf_event.uprobe";
      const { text, info } = withText(link, `${part}.file_name`, `${part}.name_len`);
      return {
        kind: "uprobe",
        onReturn: type === BPF_PERF_EVENT_URETPROBE,
        path: text,
        offset: BigInt(info(`${part}.offset`)),
        semaphoreOffset: info(`${part}.ref_ctr_offset`),
        cookie: info(`${part}.cookie`),
      };
    }
    case BPF_PERF_EVENT_TRACEPOINT: {
      const part = "perf_event.tracepoint";
      const { text, info } = withText(link, `${part}.tp_name`, `${part}.name_len`);
      return { kind: "tracepoint", name: text, cookie: info(`${part}.cookie`) };
    }
    case BPF_PERF_EVENT_EVENT:
      return {
        kind: "perf_event",
        type: brief("perf_event.event.type"),
        config: brief("perf_event.event.config"),
        cookie: brief("perf_event.event.cookie"),
      };
    default:
      return undefined;
  }
}
