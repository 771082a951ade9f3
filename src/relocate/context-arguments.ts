import type { Btf } from "../btf/btf";
import type { BtfBuilder } from "../btf/builder";
import { LINKAGE_GLOBAL, type TypeId } from "../btf/types";
import { bpf_prog_type_names } from "../uapi/bpf";
import type { ProgramPlan } from "./plan";
import type { TargetKernel } from "./target";

const SKB_PROGRAMS =
  "socket_filter sched_cls sched_act cgroup_skb sk_skb flow_dissector lwt_in lwt_out lwt_xmit lwt_seg6local";

export const CONTEXT_STRUCTS: Readonly<Record<string, string>> = {
  ...Object.fromEntries(SKB_PROGRAMS.split(" ").map((type) => [type, "__sk_buff"])),
  cgroup_device: "bpf_cgroup_dev_ctx",
  cgroup_sock: "bpf_sock",
  cgroup_sock_addr: "bpf_sock_addr",
  cgroup_sockopt: "bpf_sockopt",
  cgroup_sysctl: "bpf_sysctl",
  kprobe: "bpf_user_pt_regs_t",
  netfilter: "bpf_nf_ctx",
  perf_event: "bpf_perf_event_data",
  raw_tracepoint: "bpf_raw_tracepoint_args",
  raw_tracepoint_writable: "bpf_raw_tracepoint_args",
  sk_lookup: "bpf_sk_lookup",
  sk_msg: "sk_msg_md",
  sk_reuseport: "sk_reuseport_md",
  sock_ops: "bpf_sock_ops",
  xdp: "xdp_md",
};

/**
 * A kernel that ignores the `arg:ctx` tag knows a global function's context argument only by the
 * name of its struct. One function may serve programs of several types, so each gets a copy.
 */
export function spellOutContextArguments(
  program: ProgramPlan,
  btf: Btf,
  builder: () => BtfBuilder,
  kernel: TargetKernel,
): ProgramPlan {
  const name = CONTEXT_STRUCTS[bpf_prog_type_names[program.type] ?? ""];
  const tags = Array.from(btf.ofKind("decl_tag"), ([, tag]) => tag).filter(
    (it) => it.name === "arg:ctx",
  );
  if (!name || tags.length === 0 || kernel.supports("arg:ctx tags")) return program;

  const retype = (id: TypeId): TypeId => {
    const tagged = tags
      .filter(({ type }) => type === id)
      .map(({ componentIndex }) => componentIndex);
    const func = btf.expect(id, "func");
    if (tagged.length === 0 || func.linkage !== LINKAGE_GLOBAL) return id;
    const struct = builder().add({
      kind: "struct",
      name,
      size: 0,
      hasBitfields: false,
      members: [],
    });
    const pointer = builder().add({ kind: "ptr", name: "", type: struct });
    const prototype = btf.expect(func.type, "func_proto");
    const params = prototype.params.map((it, i) =>
      tagged.includes(i) ? { ...it, type: pointer } : it,
    );
    return builder().add({ ...func, type: builder().add({ ...prototype, params }) });
  };
  return {
    ...program,
    funcInfo: program.funcInfo.map((it) => ({ ...it, typeId: retype(it.typeId) })),
  };
}
