import type { BpfMap } from "../map/map";
import type { Program } from "../program/program";
import {
  NFPROTO_ARP,
  NFPROTO_BRIDGE,
  NFPROTO_INET,
  NFPROTO_IPV4,
  NFPROTO_IPV6,
  NFPROTO_NETDEV,
} from "../uapi/netlink";

export const DEVICE_HOOKS = [
  "xdp",
  "xdpgeneric",
  "xdpdrv",
  "xdpoffload",
  "tcx_ingress",
  "tcx_egress",
  "netkit_primary",
  "netkit_peer",
] as const;

export const SOCKMAP_HOOKS = [
  "sk_msg_verdict",
  "sk_skb_verdict",
  "sk_skb_stream_parser",
  "sk_skb_stream_verdict",
] as const;

export const NETFILTER_FAMILIES = {
  ip: NFPROTO_IPV4,
  ip6: NFPROTO_IPV6,
  inet: NFPROTO_INET,
  arp: NFPROTO_ARP,
  bridge: NFPROTO_BRIDGE,
  netdev: NFPROTO_NETDEV,
};

/** Each at the index that is its number in the kernel. */
export const NETFILTER_HOOKS = ["prerouting", "input", "forward", "output", "postrouting"] as const;

/** The ways in which an iterator walks cgroups, each at the index that is its number. */
export const CGROUP_ORDERS = [
  "order_unspec",
  "self_only",
  "descendants_pre",
  "descendants_post",
  "ancestors_up",
] as const;

export type DeviceHook = (typeof DEVICE_HOOKS)[number];
export type SockmapHook = (typeof SOCKMAP_HOOKS)[number];

interface Traced {
  /** What the program gets from `bpf_get_attach_cookie`, or for USDT from `bpf_usdt_cookie`. */
  readonly cookie?: bigint | undefined;
}

interface Hooked {
  /** Such as `cgroup_inet_egress`. Without it, the one that the program was loaded for. */
  readonly attachType?: string | undefined;
}

export interface CgroupTarget extends Hooked {
  readonly kind: "cgroup";
  readonly path: string;
  /** Runs before the programs of descendants, not after them. */
  readonly preorder?: boolean | undefined;
  /** For an iterator: which cgroups it visits. The default is `descendants_pre`. */
  readonly order?: (typeof CGROUP_ORDERS)[number] | undefined;
}

/** Where a program goes among those of a tcx or netkit hook. By default it runs last. */
export interface Order {
  /** Runs before the hook's other programs. */
  readonly prepend?: boolean | undefined;
  /** Runs just before this one, which must be on the hook. */
  readonly before?: Program | undefined;
  readonly after?: Program | undefined;
}

export interface DeviceTarget extends Order {
  readonly kind: "dev";
  readonly name: string;
  /** Without it: `xdp`, the hook in a tc program's section name, or else `tcx_ingress`. */
  readonly hook?: DeviceHook | undefined;
}

export interface NetnsTarget {
  readonly kind: "netns";
  /** A file such as `/run/netns/blue`. Without it, this process's namespace. */
  readonly path?: string | undefined;
}

/** A sockmap or sockhash, or the map whose elements an iterator visits. */
export interface MapTarget extends Hooked {
  readonly kind: "map";
  readonly map: BpfMap;
}

/** The one process or thread that a task iterator visits. */
export interface TaskTarget {
  readonly kind: "task";
  readonly pid?: number | undefined;
  readonly tid?: number | undefined;
}

export interface NetfilterTarget {
  readonly kind: "netfilter";
  readonly family: "ip" | "ip6";
  readonly hook: (typeof NETFILTER_HOOKS)[number];
  readonly priority: number;
  /** Has fragments reassembled before the program sees them. */
  readonly defragment?: boolean | undefined;
}

export interface KprobeTarget extends Traced {
  readonly kind: "kprobe";
  /** A kernel function. For a kprobe.multi or kprobe.session program, `*` and `?` match many. */
  readonly symbol: string;
  readonly offset?: number | undefined;
  readonly onReturn?: boolean | undefined;
}

export interface SyscallTarget extends Traced {
  readonly kind: "ksyscall";
  /** Such as `openat`, with no prefix of the architecture. */
  readonly name: string;
  readonly onReturn?: boolean | undefined;
}

interface InExecutable extends Traced {
  /** A path, or a name to look up: `libc.so.6` among libraries, `bash` in PATH. */
  readonly file: string;
  /** Traces only this process. */
  readonly pid?: number | undefined;
}

export interface UprobeTarget extends InExecutable {
  readonly kind: "uprobe";
  /**
   * A function, perhaps with a version: `open@GLIBC_2.2.5`. For a uprobe.multi or uprobe.session
   * program, `*` and `?` match many.
   */
  readonly symbol?: string | undefined;
  /** From the function's start, or without a symbol from the file's. */
  readonly offset?: number | undefined;
  readonly onReturn?: boolean | undefined;
}

export interface UsdtTarget extends InExecutable {
  readonly kind: "usdt";
  readonly provider: string;
  readonly name: string;
}

export interface TracepointTarget extends Traced {
  readonly kind: "tracepoint";
  readonly category: string;
  readonly name: string;
}

export interface RawTracepointTarget extends Traced {
  readonly kind: "raw_tracepoint";
  readonly name: string;
}

/** An open perf event. Attaching enables it. */
export interface PerfEventTarget extends Traced {
  readonly kind: "perf_event";
  /** From perf_event_open(2). It stays the caller's to close: the link holds the event itself. */
  readonly fd: number;
}

export const SAMPLED_EVENTS = ["cpu_clock", "task_clock", "cycles"] as const;

/** Samples on every CPU, for a perf_event program. */
export interface SamplingTarget extends Traced {
  readonly kind: "sampling";
  readonly event: (typeof SAMPLED_EVENTS)[number];
  /** Samples a second. */
  readonly frequency: number;
  /** Only this process, with the threads and children that it starts. */
  readonly pid?: number | undefined;
}

/** A global function of a loaded program, for a freplace program. */
export interface FunctionTarget extends Traced {
  readonly kind: "prog";
  readonly program: Program;
  readonly name: string;
}

/** Kernel functions, for a fentry.multi, fexit.multi or fsession.multi program. */
export interface FunctionsTarget extends Traced {
  readonly kind: "functions";
  /** `*` and `?` match many. A module's functions are written `MODULE:PATTERN`, as in the program's section. */
  readonly pattern: string;
}

/** The place that the program was loaded for: fentry, fexit, fmod_ret, tp_btf, lsm, freplace, iter. */
export interface DeclaredTarget extends Traced {
  readonly kind: "declared";
}

/** Where a program can be attached with a link. Handles in a target are only borrowed. */
export type LinkTarget =
  | CgroupTarget
  | DeviceTarget
  | NetnsTarget
  | MapTarget
  | TaskTarget
  | NetfilterTarget
  | KprobeTarget
  | SyscallTarget
  | UprobeTarget
  | UsdtTarget
  | TracepointTarget
  | RawTracepointTarget
  | PerfEventTarget
  | SamplingTarget
  | FunctionTarget
  | FunctionsTarget
  | DeclaredTarget;

/** A target in a sentence: `kprobe vfs_read`. */
export function describeTarget(target: LinkTarget): string {
  const probe = (letter: string, name: string, onReturn?: boolean): string =>
    `${letter}${onReturn ? "ret" : ""}${name}`;
  const plus = (offset?: number): string => (offset ? `+0x${offset.toString(16)}` : "");
  switch (target.kind) {
    case "cgroup":
      return `cgroup ${target.path}`;
    case "dev":
      return `dev ${target.name}${target.hook ? ` ${target.hook}` : ""}`;
    case "netns":
      return target.path ? `netns ${target.path}` : "this network namespace";
    case "map":
      return `map ${target.map.info().id}`;
    case "task":
      return target.tid ? `tid ${target.tid}` : `pid ${target.pid}`;
    case "netfilter":
      return `netfilter ${target.family} ${target.hook} prio ${target.priority}`;
    case "kprobe":
      return `${probe("k", "probe", target.onReturn)} ${target.symbol}${plus(target.offset)}`;
    case "ksyscall":
      return `${probe("k", "syscall", target.onReturn)} ${target.name}`;
    case "uprobe": {
      const { onReturn, file, symbol = "", offset } = target;
      return `${probe("u", "probe", onReturn)} ${file}:${symbol}${plus(offset)}`;
    }
    case "usdt":
      return `usdt ${target.file}:${target.provider}:${target.name}`;
    case "tracepoint":
      return `tracepoint ${target.category}/${target.name}`;
    case "raw_tracepoint":
      return `raw_tracepoint ${target.name}`;
    case "perf_event":
      return "a perf event";
    case "sampling":
      return `perf_event ${target.event} frequency ${target.frequency}${target.pid ? ` pid ${target.pid}` : ""}`;
    case "prog":
      return `function ${target.name} of program ${target.program.info().id}`;
    case "functions":
      return `functions ${target.pattern}`;
    case "declared":
      return "the target that it was loaded for";
  }
}
