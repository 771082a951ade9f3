import { interfaceName } from "../../native-shims/libc";
import { ifPossible } from "../base/errors";
import { definedMembers } from "../base/records";
import { Host } from "../host/host";
import { kernelSymbolsIfAny } from "../host/kernel/kallsyms";
import { type DescribeOptions, type References, referencesTo } from "../host/references";
import { Program } from "../program/program";
import type { Fd } from "../sys/fd";
import { bpf_attach_type_names, bpf_link_type_names, bpf_prog_type_names } from "../uapi/bpf";
import { typeName } from "../uapi/names";
import { type IteratorScope, type LinkDetails, queryLink, readLinkDetails } from "./details";
import type { HookOnDevice } from "./hook/hook";
import { localDevices, localHook } from "./hook/locate";
import { hookOfLink } from "./hook/of-link";
import { CGROUP_ORDERS } from "./targets";
import { EVENT_TYPES, eventName } from "./trace/event-names";

/** With indirect branch tracking, a function's probe lies after its ENDBR instruction. */
const ENDBR_BYTES = 4n;

/** One function of a kprobe_multi or tracing_multi link, or one place of a uprobe_multi link. */
export type ProbeSite = {
  /** The function's BTF id. */
  readonly id?: number;
  readonly addr?: bigint;
  readonly func?: string;
  readonly module?: string | null;
  readonly offset?: bigint;
  readonly ref_ctr_offset?: bigint;
  readonly cookie: bigint;
};

/** Where a link is attached. Which members it has depends on its type. */
export type LinkPlace = {
  readonly attach_type?: string | number;
  readonly cookie?: bigint;
  // cgroup, netns, sockmap, struct_ops and iter
  readonly cgroup_id?: bigint;
  readonly netns_ino?: number;
  readonly map_id?: number;
  readonly target_name?: string;
  readonly order?: string;
  readonly tid?: number;
  readonly pid?: number;
  // xdp, tcx and netkit. The name is `(detached)` or `(unknown)` where there is no device,
  // and left out where the local device of that index is not known to be the link's.
  readonly devname?: string | undefined;
  readonly ifindex?: number;
  // netfilter
  readonly pf?: number;
  readonly hook?: number;
  readonly prio?: number;
  readonly flags?: number;
  // raw_tracepoint and tracing
  readonly tp_name?: string;
  readonly prog_type?: string | number;
  readonly target_obj_id?: number;
  readonly target_btf_id?: number;
  // perf_event: a kprobe, a uprobe, a tracepoint or a counter
  readonly retprobe?: boolean;
  readonly addr?: bigint;
  readonly func?: string;
  readonly file?: string;
  readonly offset?: number | bigint;
  readonly missed?: bigint;
  readonly ref_ctr_offset?: bigint;
  readonly tracepoint?: string;
  readonly event_type?: string | number;
  readonly event_config?: string | bigint;
  // kprobe_multi, tracing_multi and uprobe_multi
  readonly btf_obj_id?: number;
  readonly path?: string;
  readonly func_cnt?: number;
  readonly funcs?: readonly ProbeSite[];
};

/** A record of `-j link show`. */
export type LinkDescription = {
  readonly id: number;
  /** Such as `xdp`, or a number for a type that is newer than tsbpf. */
  readonly type: string | number;
  readonly prog_id: number;
} & LinkPlace &
  References;

export function describeLink(fd: Fd, options: DescribeOptions): LinkDescription {
  using host = new Host(options.host);
  const field = queryLink(fd);
  const [id, prog_id] = [field("id"), field("prog_id")];
  const details = readLinkDetails(fd);
  return definedMembers(
    { id, type: typeName(bpf_link_type_names, field("type")), prog_id },
    details ? placeOf(details, id, prog_id, host) : {},
    referencesTo("link", id, host, options),
  );
}

/** In bpftool's words where there is none. Undefined if the device of that index here is another. */
function deviceName(
  details: LinkDetails & { ifindex: number },
  id: number,
  programId: number,
  host: Host,
): string | undefined {
  const hook = hookOfLink(details, programId, host) as HookOnDevice | undefined;
  const name = interfaceName(details.ifindex);
  if (!hook || name === undefined) return hook ? "(unknown)" : "(detached)";
  const found = ifPossible(() => localHook({ id, programId, hook }, host));
  // The link of a netkit peer tells the index of the peer, which need not be with its primary.
  const owner = host.get(localDevices).find(({ ifindex }) => ifindex === found?.device.ifindex);
  const isPeerAway =
    hook.kind === "netkit" && hook.side === "peer" && owner?.linkNamespace !== undefined;
  return found && !isPeerAway ? name : undefined;
}

/** The members are in bpftool's order. */
function placeOf(it: LinkDetails, id: number, programId: number, host: Host): LinkPlace {
  const attach_type =
    "attachType" in it ? typeName(bpf_attach_type_names, it.attachType) : undefined;
  switch (it.kind) {
    case "raw_tracepoint":
      return { tp_name: it.name, cookie: it.cookie };
    case "tracing": {
      using program = Program.byId(programId);
      const prog_type = typeName(bpf_prog_type_names, program.info().type);
      return {
        prog_type,
        attach_type,
        target_obj_id: it.objectId,
        target_btf_id: it.btfId,
        cookie: it.cookie,
      };
    }
    case "cgroup":
      return { cgroup_id: it.cgroupId, attach_type };
    case "iter":
      return { target_name: it.name, ...(it.scope && iteratorPlace(it.scope)) };
    case "netns":
      return { netns_ino: it.inode, attach_type };
    case "xdp":
    case "tcx":
    case "netkit":
      return {
        devname: deviceName(it, id, programId, host),
        ifindex: it.ifindex,
        attach_type,
      };
    case "sockmap":
    case "struct_ops":
      return { map_id: it.mapId, attach_type };
    case "netfilter":
      return { pf: it.family, hook: it.hook, prio: it.priority, flags: it.flags };
    case "kprobe_multi": {
      const { onReturn: retprobe, sites, missed } = it;
      return { retprobe, func_cnt: sites.length, missed, funcs: kernelSites(sites, host) };
    }
    case "tracing_multi": {
      const funcs = it.sites.map(({ btfId, address, cookie }) =>
        definedMembers({ id: btfId, addr: address }, functionAt(address, host) ?? {}, { cookie }),
      );
      return { attach_type, func_cnt: funcs.length, btf_obj_id: it.objectId, funcs };
    }
    case "uprobe_multi": {
      const { onReturn: retprobe, path, pid, sites } = it;
      const funcs = sites.map(({ offset, semaphoreOffset, cookie }) => ({
        offset,
        ref_ctr_offset: semaphoreOffset,
        cookie,
      }));
      return { retprobe, path, func_cnt: sites.length, pid, funcs };
    }
    case "kprobe": {
      const { onReturn: retprobe, address: addr, symbol: func, offset, missed, cookie } = it;
      return { retprobe, addr, func, offset, missed, cookie };
    }
    case "uprobe": {
      const { onReturn: retprobe, path: file, offset, cookie } = it;
      return { retprobe, file, offset, cookie, ref_ctr_offset: it.semaphoreOffset };
    }
    case "tracepoint":
      return { tracepoint: it.name, cookie: it.cookie };
    case "perf_event":
      return {
        event_type: typeName(EVENT_TYPES, it.type),
        event_config: eventName(it.type, it.config) ?? it.config,
        cookie: it.cookie,
      };
  }
}

function iteratorPlace(scope: IteratorScope): LinkPlace {
  if (scope.over === "map") return { map_id: scope.mapId };
  if (scope.over === "cgroups")
    return { cgroup_id: scope.cgroupId, order: CGROUP_ORDERS[scope.order] ?? "unknown" };
  return scope.tid ? { tid: scope.tid } : { pid: scope.pid || undefined };
}

/** By address. Those that have no symbol are left out, as in bpftool. */
function kernelSites(
  sites: readonly { address: bigint; cookie: bigint }[],
  host: Host,
): ProbeSite[] {
  return sites
    .flatMap(({ address, cookie }) => {
      const named = functionAt(address, host);
      return named ? { addr: address, ...named, cookie } : [];
    })
    .sort((a, b) => Number(a.addr - b.addr));
}

function functionAt(address: bigint, host: Host): Pick<ProbeSite, "func" | "module"> | undefined {
  const symbols = host.get(kernelSymbolsIfAny);
  const symbol = symbols.symbolAt(address) ?? symbols.symbolAt(address - ENDBR_BYTES);
  return symbol && { func: symbol.name, module: symbol.module ?? null };
}
