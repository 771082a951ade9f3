import { bpf_attach_type_names, bpf_prog_type_names } from "../uapi/bpf";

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

/** Program type, then each section form with its attach type. `/*` lets a target follow. */
type Forms = Record<string, Record<string, string>>;

const cgroupForms = (pairs: [form: string, attachType: string][]): Record<string, string> =>
  Object.fromEntries(pairs.map(([form, attachType]) => [`cgroup/${form}`, `cgroup_${attachType}`]));

const addressHooks = (hook: string, protocol: string): [string, string][] => [
  [`${hook}4`, `${protocol}4_${hook}`],
  [`${hook}6`, `${protocol}6_${hook}`],
  ...(hook.endsWith("bind") ? [] : [[`${hook}_unix`, `unix_${hook}`] as [string, string]]),
];

const FORMS: Forms = {
  socket_filter: { socket: "" },
  sk_reuseport: {
    sk_reuseport: "sk_reuseport_select",
    "sk_reuseport/migrate": "sk_reuseport_select_or_migrate",
  },
  kprobe: {
    "kprobe/* kretprobe/* ksyscall/* kretsyscall/*": "",
    "uprobe/* uprobe.s/* uretprobe/* uretprobe.s/* usdt/* usdt.s/*": "",
    "kprobe.multi/* kretprobe.multi/*": "trace_kprobe_multi",
    "kprobe.session/*": "trace_kprobe_session",
    "uprobe.multi/* uprobe.multi.s/* uretprobe.multi/* uretprobe.multi.s/*": "trace_uprobe_multi",
    "uprobe.session/* uprobe.session.s/*": "trace_uprobe_session",
  },
  sched_cls: {
    "tc classifier": "",
    "tc/ingress tcx/ingress": "tcx_ingress",
    "tc/egress tcx/egress": "tcx_egress",
    "netkit/primary": "netkit_primary",
    "netkit/peer": "netkit_peer",
  },
  sched_act: { action: "" },
  tracepoint: { "tracepoint/* tp/*": "" },
  raw_tracepoint: { "raw_tracepoint/* raw_tp/*": "" },
  raw_tracepoint_writable: { "raw_tracepoint.w/* raw_tp.w/*": "" },
  tracing: {
    "tp_btf/*": "trace_raw_tp",
    "fentry/* fentry.s/*": "trace_fentry",
    "fexit/* fexit.s/*": "trace_fexit",
    "fmod_ret/* fmod_ret.s/*": "modify_return",
    "fsession/* fsession.s/*": "trace_fsession",
    "iter/* iter.s/*": "trace_iter",
  },
  ext: { "freplace/*": "" },
  lsm: { "lsm/* lsm.s/*": "lsm_mac", "lsm_cgroup/*": "lsm_cgroup" },
  syscall: { syscall: "" },
  xdp: {
    "xdp xdp.frags": "xdp",
    "xdp/devmap xdp.frags/devmap": "xdp_devmap",
    "xdp/cpumap xdp.frags/cpumap": "xdp_cpumap",
  },
  perf_event: { perf_event: "" },
  lwt_in: { lwt_in: "" },
  lwt_out: { lwt_out: "" },
  lwt_xmit: { lwt_xmit: "" },
  lwt_seg6local: { lwt_seg6local: "" },
  sock_ops: { sockops: "cgroup_sock_ops" },
  sk_skb: {
    sk_skb: "",
    "sk_skb/stream_parser": "sk_skb_stream_parser",
    "sk_skb/stream_verdict": "sk_skb_stream_verdict",
    "sk_skb/verdict": "sk_skb_verdict",
  },
  sk_msg: { sk_msg: "sk_msg_verdict" },
  lirc_mode2: { lirc_mode2: "lirc_mode2" },
  flow_dissector: { flow_dissector: "flow_dissector" },
  cgroup_skb: {
    "cgroup/skb": "",
    "cgroup_skb/ingress": "cgroup_inet_ingress",
    "cgroup_skb/egress": "cgroup_inet_egress",
  },
  cgroup_sock: cgroupForms([
    ["sock", "inet_sock_create"],
    ["sock_create", "inet_sock_create"],
    ["sock_release", "inet_sock_release"],
    ...addressHooks("post_bind", "inet"),
  ]),
  cgroup_sock_addr: cgroupForms([
    ...["bind", "connect", "getpeername", "getsockname"].flatMap((it) => addressHooks(it, "inet")),
    ...["sendmsg", "recvmsg"].flatMap((it) => addressHooks(it, "udp")),
  ]),
  cgroup_sysctl: { "cgroup/sysctl": "cgroup_sysctl" },
  cgroup_sockopt: {
    "cgroup/getsockopt": "cgroup_getsockopt",
    "cgroup/setsockopt": "cgroup_setsockopt",
  },
  cgroup_device: { "cgroup/dev": "cgroup_device" },
  struct_ops: { "struct_ops/* struct_ops.s/*": "" },
  sk_lookup: { sk_lookup: "sk_lookup" },
  netfilter: { netfilter: "netfilter" },
};

const SECTIONS = Object.entries(FORMS).flatMap(([type, groups]) =>
  Object.entries(groups).flatMap(([patterns, attachType]) =>
    patterns.split(" ").map((pattern) => ({
      form: pattern.replace("/*", ""),
      takesTarget: pattern.endsWith("/*"),
      type: bpf_prog_type_names.indexOf(type),
      attachType: attachType ? bpf_attach_type_names.indexOf(attachType) : 0,
    })),
  ),
);

/** Every section form that libbpf knows, and whether a target may follow it. */
export function sectionForms(): readonly { form: string; takesTarget: boolean }[] {
  return SECTIONS;
}

export function sectionMeaning(section: string): SectionMeaning | undefined {
  const known = SECTIONS.find(
    ({ form, takesTarget }) => section === form || (takesTarget && section.startsWith(`${form}/`)),
  );
  if (!known) return undefined;
  const { form, type, attachType } = known;
  return {
    form,
    target: section.slice(form.length + 1) || undefined,
    type,
    attachType,
    sleepable: form.endsWith(".s") || form === "syscall",
    xdpFrags: form.startsWith("xdp.frags"),
  };
}
