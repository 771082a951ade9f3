// What a kernel may lack: how its own types tell, and which upstream Linux brought it.

import type { Btf } from "../btf/btf";
import { namedMembers, type RecordShape, shapeOf } from "../btf/value/shape";
import {
  bpf_attach_type_names,
  bpf_func_id_names,
  bpf_map_type_names,
  bpf_prog_type_names,
} from "../uapi/bpf";
import { hasEnumerator, hasFunction, hasMember } from "./profile";

export interface Feature {
  /** Such as `the helper bpf_loop`. */
  readonly name: string;
  /** Such as `5.17`. Undefined for what is newer than this table. */
  readonly since: string | undefined;
  /** For what no upstream Linux is known to have: the newest that was seen to lack it. */
  readonly lackedUpTo?: string;
  /** Undefined if the types cannot tell. A backport counts. */
  isIn(kernel: Btf): boolean | undefined;
}

/** `NAME NAME VERSION` gives the names that version. */
function byName(text: string): Readonly<Record<string, string>> {
  const groups = text.matchAll(/([a-z][^.]*?)\s(\d\.\d+)/g);
  return Object.fromEntries(
    [...groups].flatMap(([, names = "", version = ""]) =>
      names
        .trim()
        .split(/\s+/)
        .map((it) => [it, version]),
    ),
  );
}

/** Helpers are numbered in the order of their coming. These are the last of each version. */
const LAST_HELPERS =
  byName(`map_delete_elem 3.19 l4_csum_replace 4.1 get_current_comm 4.2 perf_event_read 4.3 perf_event_output 4.4
  skb_load_bytes 4.5 skb_set_tunnel_opt 4.6 probe_write_user 4.8 set_hash_invalid 4.9 xdp_adjust_head 4.10 probe_read_str 4.11
  get_socket_uid 4.12 skb_adjust_room 4.13 sock_map_update 4.14 getsockopt 4.15 sock_ops_cb_flags_set 4.16 bind 4.17
  get_current_cgroup_id 4.18 skb_ancestor_cgroup_id 4.19 msg_push_data 4.20 rc_pointer_rel 5.0 get_listener_sock 5.1
  sk_storage_delete 5.2 send_signal 5.3 tcp_gen_syncookie 5.4 probe_read_kernel_str 5.5 jiffies64 5.6 sk_assign 5.7 csum_level 5.8
  get_task_stack 5.9 redirect_peer 5.10 sock_from_file 5.11 check_mtu 5.12 snprintf 5.13 sys_close 5.14 task_pt_regs 5.15
  kallsyms_lookup_name 5.16 get_func_arg_cnt 5.17 ima_file_hash 5.18 dynptr_data 5.19 tcp_raw_check_syncookie_ipv6 6.0
  user_ringbuf_drain 6.1 cgrp_storage_delete 6.2`);

const MAP_TYPES =
  byName(`hash array 3.19 prog_array 4.2 perf_event_array 4.3 percpu_hash percpu_array stack_trace 4.6 cgroup_array 4.8
  lru_hash lru_percpu_hash 4.10 lpm_trie 4.11 array_of_maps hash_of_maps 4.12 devmap sockmap 4.14 cpumap 4.15 xskmap sockhash 4.18
  cgroup_storage reuseport_sockarray 4.19 percpu_cgroup_storage queue stack 4.20 sk_storage 5.2 devmap_hash 5.4 struct_ops 5.6 ringbuf 5.8
  inode_storage 5.10 task_storage 5.11 bloom_filter 5.16 user_ringbuf 6.1 cgrp_storage 6.2 arena 6.9 insn_array 6.19`);

const PROGRAM_TYPES =
  byName(`socket_filter 3.19 kprobe sched_cls sched_act 4.1 tracepoint 4.7 xdp 4.8 perf_event 4.9
  cgroup_skb cgroup_sock lwt_in lwt_out lwt_xmit 4.10 sock_ops 4.13 sk_skb 4.14 cgroup_device 4.15 sk_msg raw_tracepoint cgroup_sock_addr 4.17
  lwt_seg6local lirc_mode2 4.18 sk_reuseport 4.19 flow_dissector 4.20 cgroup_sysctl raw_tracepoint_writable 5.2 cgroup_sockopt 5.3
  tracing 5.5 struct_ops ext 5.6 lsm 5.7 sk_lookup 5.9 syscall 5.14 netfilter 6.4`);

/** Those that came later than their type of program. */
const ATTACH_TYPES =
  byName(`cgroup_inet4_post_bind cgroup_inet6_post_bind 4.17 cgroup_udp4_sendmsg cgroup_udp6_sendmsg 4.18
  cgroup_udp4_recvmsg cgroup_udp6_recvmsg 5.2 modify_return 5.7 trace_iter xdp_devmap cgroup_inet4_getpeername cgroup_inet6_getpeername
  cgroup_inet4_getsockname cgroup_inet6_getsockname 5.8 cgroup_inet_sock_release xdp_cpumap 5.9 sk_skb_verdict 5.13
  sk_reuseport_select_or_migrate 5.14 trace_kprobe_multi 5.18 lsm_cgroup 6.0 tcx_ingress tcx_egress trace_uprobe_multi 6.6
  cgroup_unix_connect cgroup_unix_sendmsg cgroup_unix_recvmsg cgroup_unix_getpeername cgroup_unix_getsockname netkit_primary netkit_peer 6.7
  trace_kprobe_session 6.10 trace_uprobe_session 6.13 trace_fsession 7.0`);

/** In the order of their bits. Those without a version are as old as their maps, or are not a definition's. */
const MAP_FLAGS =
  `no_prealloc no_common_lru:4.10 numa_node:4.14 rdonly:4.15 wronly:4.15 stack_build_id:4.17 zero_seed:5.0
  rdonly_prog:5.2 wronly_prog:5.2 clone:5.4 mmapable:5.5 preserve_elems:5.10 inner_map:5.10 link:6.4 path_fd vtype_btf_obj_fd token_fd
  segv_on_fault:6.9 no_user_conv:6.9 rb_overwrite:6.19`.split(/\s+/);

/** By the starts of their names, the longest first. */
const KFUNCS = Object.entries(
  byName(`bpf_ct_ bpf_skb_ct_ bpf_xdp_ct_ 5.18 bpf_lookup_user_key bpf_verify_pkcs7 6.1 bpf_task_ bpf_cgroup_ bpf_obj_ bpf_list_ bpf_rcu_ bpf_cast_to_kern_ctx
  bpf_rdonly_cast 6.2 bpf_cpumask_ bpf_xdp_metadata_ bpf_rbtree_ 6.3 bpf_iter_num_ bpf_dynptr_ bpf_refcount_ 6.4 bpf_sock_destroy 6.5
  bpf_throw bpf_iter_task bpf_iter_css bpf_percpu_obj_ 6.7 bpf_arena_ 6.9 bpf_wq_ bpf_session_ bpf_preempt_ bpf_crypto_ 6.10 bpf_iter_bits_ 6.11 scx_bpf_ 6.12
  bpf_local_irq_ 6.14 bpf_res_spin_ 6.15`),
);

/** Where a helper is older than its use in some types of program. */
const HELPERS_BY_TYPE: readonly (readonly [helper: string, types: RegExp, since: string])[] = [
  ["get_current_pid_tgid", /^(socket_filter|sched_|xdp|cgroup_skb|lwt_|sock_ops|sk_skb)/, "6.10"],
  ["get_socket_cookie", /^tracing/, "5.12"],
  ["sk_storage_get", /^tracing/, "5.11"],
  ["sk_storage_delete", /^tracing/, "5.11"],
];

/** The types of map that sleepable programs got later. */
const SLEEPABLE_MAPS =
  byName(`ringbuf percpu_array percpu_hash lru_percpu_hash array_of_maps hash_of_maps 5.12
  inode_storage sk_storage task_storage 5.17`);

/** The members that contexts have got since Linux 5.4, with their offsets. */
const CONTEXT_MEMBERS: Readonly<Record<string, string>> = {
  __sk_buff: "gso_size:176:5.7 tstamp_type:180:5.18 hwtstamp:184:5.16",
  xdp_md: "egress_ifindex:20:5.8",
  bpf_sock: "rx_queue_mapping:76:5.8",
  bpf_sk_lookup: "ingress_ifindex:64:5.17",
  sk_msg_md: "sk:72:5.8",
  sk_reuseport_md: "sk:40:5.14 migrating_sk:48:5.14",
  bpf_sock_ops:
    "skb_data:192:5.10 skb_data_end:200:5.10 skb_len:208:5.10 skb_tcp_flags:212:5.10 skb_hwtstamp:216:6.2",
};

/** What a configuration can leave out although its number exists, with the functions that it has. */
const CONFIGURED: Readonly<Record<string, readonly string[]>> = {
  "the helper bpf_override_return": ["bpf_override_return"],
  "the attach type trace_kprobe_multi": ["register_fprobe", "register_fprobe_ips"],
  "the attach type trace_kprobe_session": ["register_fprobe", "register_fprobe_ips"],
  "the program type lirc_mode2": ["lirc_prog_attach"],
};

function enumerated(
  name: string,
  since: string | undefined,
  type: string,
  enumerator: string,
): Feature {
  const functions = CONFIGURED[name];
  const isIn = (btf: Btf): boolean | undefined =>
    hasEnumerator(
      btf,
      type,
      enumerator.toUpperCase().replace(/(?<=BPF_FUNC_).*/, (it) => it.toLowerCase()),
    );
  return {
    name,
    since,
    isIn: (btf) => isIn(btf) && (!functions || hasFunction(btf, ...functions)),
  };
}

export function helperFeature(id: number): Feature {
  const name = bpf_func_id_names[id];
  if (!name) return { name: `the helper ${id}`, since: undefined, isIn: () => false };
  const [, since] =
    Object.entries(LAST_HELPERS).find(([last]) => id <= bpf_func_id_names.indexOf(last)) ?? [];
  return enumerated(`the helper bpf_${name}`, since, "bpf_func_id", `BPF_FUNC_${name}`);
}

/** Undefined unless the table knows that this type of program got the helper later. */
export function helperInTypeFeature(id: number, type: number): Feature | undefined {
  const typeName = bpf_prog_type_names[type] ?? "";
  const [helper, , since] =
    HELPERS_BY_TYPE.find(([it, types]) => it === bpf_func_id_names[id] && types.test(typeName)) ??
    [];
  return helper
    ? { name: `the helper bpf_${helper} in ${typeName} programs`, since, isIn: () => undefined }
    : undefined;
}

export function mapTypeFeature(type: number): Feature {
  const name = bpf_map_type_names[type] ?? `${type}`;
  return enumerated(
    `the map type ${name}`,
    MAP_TYPES[name],
    "bpf_map_type",
    `BPF_MAP_TYPE_${name}`,
  );
}

/** Undefined unless the table knows that sleepable programs got this type later, or have yet to get it. */
export function sleepableMapFeature(type: number): Feature | undefined {
  const typeName = bpf_map_type_names[type] ?? "";
  const [name, since] = [`${typeName} maps in sleepable programs`, SLEEPABLE_MAPS[typeName]];
  if (since) return { name, since, isIn: () => undefined };
  return /^(perf_event_array|stack_trace)$/.test(typeName)
    ? { name, since, lackedUpTo: "7.3", isIn: () => undefined }
    : undefined;
}

export function mapFlagFeatures(flags: number): Feature[] {
  return MAP_FLAGS.flatMap((it, bit) => {
    const [name = "", since] = it.split(":");
    const constant = `BPF_F_${name.toUpperCase()}`;
    return since && flags & (1 << bit)
      ? enumerated(`the map flag ${constant}`, since, "", constant)
      : [];
  });
}

export function programTypeFeature(type: number): Feature {
  const name = bpf_prog_type_names[type] ?? `${type}`;
  return enumerated(
    `the program type ${name}`,
    PROGRAM_TYPES[name],
    "bpf_prog_type",
    `BPF_PROG_TYPE_${name}`,
  );
}

/** Undefined for one that is as old as its type of program. */
export function attachTypeFeature(type: number): Feature | undefined {
  const name = bpf_attach_type_names[type] ?? "";
  const isKnown =
    name in ATTACH_TYPES || type > bpf_attach_type_names.indexOf("trace_uprobe_session");
  return isKnown
    ? enumerated(`the attach type ${name}`, ATTACH_TYPES[name], "bpf_attach_type", `BPF_${name}`)
    : undefined;
}

/** Undefined for a member that every kernel with BTF has. */
export function contextFeature(struct: string, offset: number): Feature | undefined {
  const members = CONTEXT_MEMBERS[struct]?.split(" ").map((it) => it.split(":"));
  const [member, , since] = members?.find(([, at]) => Number(at) === offset) ?? [];
  // A pointer lies in an anonymous union.
  const isIn = (btf: Btf): boolean | undefined => {
    const id = btf.find(struct, "struct");
    return id
      ? namedMembers(shapeOf(btf, id) as RecordShape).some((it) => it.offset === offset)
      : undefined;
  };
  return member ? { name: `the member ${struct}.${member}`, since, isIn } : undefined;
}

export function kfuncVersion(name: string): string | undefined {
  return KFUNCS.find(([start]) => name.startsWith(start))?.[1];
}

const byMember = (name: string, since: string, ...members: string[]): Feature => ({
  name,
  since,
  isIn: (btf) => hasMember(btf, ...members),
});
/** A compiler may have inlined the function, so its absence tells nothing. */
const byFunction = (name: string, since: string, ...functions: string[]): Feature => ({
  name,
  since,
  isIn: (btf) => hasFunction(btf, ...functions) || undefined,
});
const always = (name: string, since: string): Feature => ({ name, since, isIn: () => true });

/** Every kernel that has BTF has those that are `always` there. */
export const FEATURES = {
  calls: always("calls of functions", "4.16"),
  jump32: always("32-bit jumps", "5.1"),
  longPrograms: always("programs of more than 4096 instructions", "5.2"),
  loops: always("loops", "5.3"),
  globalData: always("global variables", "5.2"),
  kernelTypes: always("the kernel's BTF", "5.4"),
  globalFunctions: byMember("global functions", "5.6", "bpf_func_info_aux.linkage"),
  sleepable: byMember("sleepable programs", "5.10", "bpf_prog_aux.sleepable", "bpf_prog.sleepable"),
  sleepableUprobes: byFunction("sleepable uprobes", "6.0", "bpf_prog_array_free_sleepable"),
  typedSymbols: byFunction("typed __ksym variables", "5.10", "bpf_per_cpu_ptr"),
  atomics: byFunction(
    "atomic operations other than a plain add",
    "5.12",
    "emit_atomic",
    "check_atomic",
    "check_atomic_rmw",
  ),
  pointerArguments: byFunction(
    "global functions that take a pointer to memory",
    "5.12",
    "check_mem_reg",
  ),
  longKeys: {
    name: "hash keys of more than 512 bytes",
    since: "5.11",
    isIn: (): undefined => undefined,
  },
  lazyHashes: byMember(
    "hash maps that are not preallocated in perf_event and sleepable programs",
    "6.1",
    "bpf_mem_alloc",
  ),
  argumentTags: byMember(
    "tags on the arguments of global functions",
    "6.8",
    "bpf_subprog_arg_info",
  ),
  kfuncs: byMember("calls of kfuncs", "5.13", "bpf_kfunc_desc"),
  xdpFragments: byMember("XDP programs for fragments", "5.18", "bpf_prog_aux.xdp_has_frags"),
  structArguments: byMember(
    "tracing of functions that take a struct by value",
    "6.1",
    "btf_func_model.arg_flags",
  ),
  v4: byFunction(
    "the instructions of -mcpu=v4",
    "6.6",
    "emit_movsx_reg",
    "coerce_reg_to_size_sx",
    "coerce_subreg_to_size_sx",
  ),
  indirectCalls: {
    name: "calls through a function pointer",
    since: undefined,
    isIn: (btf: Btf): boolean => hasFunction(btf, "bpf_jit_supports_callx"),
  },
  mayGoto: byMember("the instruction may_goto", "6.9", "bpf_verifier_state.may_goto_depth"),
  acquireRelease: byFunction(
    "loads that acquire and stores that release",
    "6.15",
    "check_atomic_rmw",
  ),
} as const;

/** The features that the kernel's enums show exactly, for placing a kernel whose release is not known. */
export function landmarks(): Feature[] {
  const numbers = (names: readonly string[], table: Readonly<Record<string, string>>): number[] =>
    Object.keys(table).map((it) => names.indexOf(it));
  return [
    ...numbers(bpf_func_id_names, LAST_HELPERS).map(helperFeature),
    ...numbers(bpf_map_type_names, MAP_TYPES).map(mapTypeFeature),
    ...numbers(bpf_attach_type_names, ATTACH_TYPES).flatMap((it) => attachTypeFeature(it) ?? []),
  ].filter(({ name }) => !(name in CONFIGURED));
}

/** `5.17`, or a release that starts so, as a number that sorts. */
export function versionRank(version: string): number {
  const [major = 0, minor = 0] = version.match(/\d+/g)?.map(Number) ?? [];
  return 1000 * major + minor;
}
