import {
  BPF_TRACE_FENTRY_MULTI,
  BPF_TRACE_FEXIT_MULTI,
  BPF_TRACE_FSESSION_MULTI,
  bpf_attach_type_names,
  bpf_prog_type_names,
} from "../uapi/bpf";

/** What the name of a program's section says about the program. */
export interface SectionMeaning {
  /** The part of the name that was recognised, such as `uprobe.s`. */
  readonly form: string;
  /** What follows the form and a slash: a function, a tracepoint, a file and symbol. */
  readonly target: string | undefined;
  /** BPF_PROG_TYPE_* */
  readonly type: number;
  /** The expected attach type, or 0. */
  readonly attachType: number;
  readonly sleepable: boolean;
  readonly xdpFrags: boolean;
}

/** `/*` lets a target follow a form. Plain rows, since every load reads this and wants a few. */
const FORMS: readonly (readonly [type: string, attachType: string, patterns: string])[] = [
  ["socket_filter", "", "socket"],
  ["sk_reuseport", "sk_reuseport_select", "sk_reuseport"],
  ["sk_reuseport", "sk_reuseport_select_or_migrate", "sk_reuseport/migrate"],
  ["kprobe", "", "kprobe/* kretprobe/* ksyscall/* kretsyscall/*"],
  ["kprobe", "", "uprobe/* uprobe.s/* uretprobe/* uretprobe.s/*"],
  ["kprobe", "", "usdt/* usdt.s/*"],
  ["kprobe", "trace_kprobe_multi", "kprobe.multi/* kretprobe.multi/*"],
  ["kprobe", "trace_kprobe_session", "kprobe.session/*"],
  ["kprobe", "trace_uprobe_multi", "uprobe.multi/* uprobe.multi.s/* uretprobe.multi/*"],
  ["kprobe", "trace_uprobe_multi", "uretprobe.multi.s/*"],
  ["kprobe", "trace_uprobe_session", "uprobe.session/* uprobe.session.s/*"],
  ["sched_cls", "", "tc classifier"],
  ["sched_cls", "tcx_ingress", "tc/ingress tcx/ingress"],
  ["sched_cls", "tcx_egress", "tc/egress tcx/egress"],
  ["sched_cls", "netkit_primary", "netkit/primary"],
  ["sched_cls", "netkit_peer", "netkit/peer"],
  ["sched_act", "", "action"],
  ["tracepoint", "", "tracepoint/* tp/* tracepoint.s/* tp.s/*"],
  ["raw_tracepoint", "", "raw_tracepoint/* raw_tp/* raw_tracepoint.s/* raw_tp.s/*"],
  ["raw_tracepoint_writable", "", "raw_tracepoint.w/* raw_tp.w/*"],
  ["tracing", "trace_raw_tp", "tp_btf/* tp_btf.s/*"],
  ["tracing", "trace_fentry", "fentry/* fentry.s/*"],
  ["tracing", "trace_fexit", "fexit/* fexit.s/*"],
  ["tracing", "modify_return", "fmod_ret/* fmod_ret.s/*"],
  ["tracing", "trace_fsession", "fsession/* fsession.s/*"],
  ["tracing", "trace_fentry_multi", "fentry.multi/* fentry.multi.s/*"],
  ["tracing", "trace_fexit_multi", "fexit.multi/* fexit.multi.s/*"],
  ["tracing", "trace_fsession_multi", "fsession.multi/* fsession.multi.s/*"],
  ["tracing", "trace_iter", "iter/* iter.s/*"],
  ["ext", "", "freplace/*"],
  ["lsm", "lsm_mac", "lsm/* lsm.s/*"],
  ["lsm", "lsm_cgroup", "lsm_cgroup/*"],
  ["syscall", "", "syscall"],
  ["xdp", "xdp", "xdp xdp.frags"],
  ["xdp", "xdp_devmap", "xdp/devmap xdp.frags/devmap"],
  ["xdp", "xdp_cpumap", "xdp/cpumap xdp.frags/cpumap"],
  ["perf_event", "", "perf_event"],
  ["lwt_in", "", "lwt_in"],
  ["lwt_out", "", "lwt_out"],
  ["lwt_xmit", "", "lwt_xmit"],
  ["lwt_seg6local", "", "lwt_seg6local"],
  ["sock_ops", "cgroup_sock_ops", "sockops"],
  ["sk_skb", "", "sk_skb"],
  ["sk_skb", "sk_skb_stream_parser", "sk_skb/stream_parser"],
  ["sk_skb", "sk_skb_stream_verdict", "sk_skb/stream_verdict"],
  ["sk_skb", "sk_skb_verdict", "sk_skb/verdict"],
  ["sk_msg", "sk_msg_verdict", "sk_msg"],
  ["lirc_mode2", "lirc_mode2", "lirc_mode2"],
  ["flow_dissector", "flow_dissector", "flow_dissector"],
  ["cgroup_skb", "", "cgroup/skb"],
  ["cgroup_skb", "cgroup_inet_ingress", "cgroup_skb/ingress"],
  ["cgroup_skb", "cgroup_inet_egress", "cgroup_skb/egress"],
  ["cgroup_sock", "cgroup_inet_sock_create", "cgroup/sock cgroup/sock_create"],
  ["cgroup_sock", "cgroup_inet_sock_release", "cgroup/sock_release"],
  ["cgroup_sock", "cgroup_inet4_post_bind", "cgroup/post_bind4"],
  ["cgroup_sock", "cgroup_inet6_post_bind", "cgroup/post_bind6"],
  ["cgroup_sock_addr", "cgroup_inet4_bind", "cgroup/bind4"],
  ["cgroup_sock_addr", "cgroup_inet6_bind", "cgroup/bind6"],
  ["cgroup_sock_addr", "cgroup_inet4_connect", "cgroup/connect4"],
  ["cgroup_sock_addr", "cgroup_inet6_connect", "cgroup/connect6"],
  ["cgroup_sock_addr", "cgroup_unix_connect", "cgroup/connect_unix"],
  ["cgroup_sock_addr", "cgroup_inet4_getpeername", "cgroup/getpeername4"],
  ["cgroup_sock_addr", "cgroup_inet6_getpeername", "cgroup/getpeername6"],
  ["cgroup_sock_addr", "cgroup_unix_getpeername", "cgroup/getpeername_unix"],
  ["cgroup_sock_addr", "cgroup_inet4_getsockname", "cgroup/getsockname4"],
  ["cgroup_sock_addr", "cgroup_inet6_getsockname", "cgroup/getsockname6"],
  ["cgroup_sock_addr", "cgroup_unix_getsockname", "cgroup/getsockname_unix"],
  ["cgroup_sock_addr", "cgroup_udp4_sendmsg", "cgroup/sendmsg4"],
  ["cgroup_sock_addr", "cgroup_udp6_sendmsg", "cgroup/sendmsg6"],
  ["cgroup_sock_addr", "cgroup_unix_sendmsg", "cgroup/sendmsg_unix"],
  ["cgroup_sock_addr", "cgroup_udp4_recvmsg", "cgroup/recvmsg4"],
  ["cgroup_sock_addr", "cgroup_udp6_recvmsg", "cgroup/recvmsg6"],
  ["cgroup_sock_addr", "cgroup_unix_recvmsg", "cgroup/recvmsg_unix"],
  ["cgroup_sysctl", "cgroup_sysctl", "cgroup/sysctl"],
  ["cgroup_sockopt", "cgroup_getsockopt", "cgroup/getsockopt"],
  ["cgroup_sockopt", "cgroup_setsockopt", "cgroup/setsockopt"],
  ["cgroup_device", "cgroup_device", "cgroup/dev"],
  ["struct_ops", "", "struct_ops/* struct_ops.s/*"],
  ["sk_lookup", "sk_lookup", "sk_lookup"],
  ["netfilter", "netfilter", "netfilter"],
];

const TAKES_TARGET = "/*";

/** Every section form that libbpf knows, and whether a target may follow it. */
export function sectionForms(): readonly { form: string; takesTarget: boolean }[] {
  return FORMS.flatMap(([, , patterns]) => patterns.split(" ")).map((pattern) => ({
    form: pattern.replace(TAKES_TARGET, ""),
    takesTarget: pattern.endsWith(TAKES_TARGET),
  }));
}

export function sectionMeaning(section: string): SectionMeaning | undefined {
  const [head = ""] = section.split("/", 1);
  const withTarget = rowOf(head + TAKES_TARGET);
  const row = withTarget ?? rowOf(section);
  if (!row) return undefined;
  const [type, attachType] = row;
  const form = withTarget ? head : section;
  return {
    form,
    target: section.slice(form.length + 1) || undefined,
    type: bpf_prog_type_names.indexOf(type),
    attachType: attachType ? bpf_attach_type_names.indexOf(attachType) : 0,
    sleepable: form.endsWith(".s") || form === "syscall",
    xdpFrags: form.startsWith("xdp.frags"),
  };
}

function rowOf(pattern: string): (typeof FORMS)[number] | undefined {
  return FORMS.find((row) => row[2].includes(pattern) && row[2].split(" ").includes(pattern));
}

/** fentry.multi and its kin, which are loaded for no one function. */
export function isTracingMulti(attachType: number): boolean {
  return [BPF_TRACE_FENTRY_MULTI, BPF_TRACE_FEXIT_MULTI, BPF_TRACE_FSESSION_MULTI].includes(
    attachType,
  );
}
