// What the kernel keeps for programs under a GPL-compatible license.

import { CALL, instructionCount, readInstruction } from "../insn/instruction";
import type { Reach } from "../needs/reach";
import type { ProgramPlan } from "../relocate/plan";
import * as bpf from "../uapi/bpf";
import type { Finding } from "./obstacle";

/** The kernel compares the whole text, so `GPL-2.0` is not among them. */
const COMPATIBLE = /^(GPL( v2| and additional rights)?|Dual (BSD|MIT|MPL)\/GPL)$/;

/** Those that are restricted in every type of program, and in every kernel that has BTF. */
const GPL_HELPERS =
  `probe_read trace_printk perf_event_read perf_event_output get_current_task probe_write_user probe_read_str
  perf_event_read_value perf_prog_read_value get_stack fib_lookup tcp_check_syncookie tcp_gen_syncookie skb_output probe_read_user
  probe_read_kernel probe_read_user_str probe_read_kernel_str read_branch_records xdp_output get_current_task_btf check_mtu snprintf
  timer_init timer_set_callback timer_start timer_cancel get_func_ip task_pt_regs get_branch_snapshot trace_vprintk
  copy_from_user_task tcp_raw_gen_syncookie_ipv4 tcp_raw_gen_syncookie_ipv6 tcp_raw_check_syncookie_ipv4
  tcp_raw_check_syncookie_ipv6`.split(/\s+/);

export function licenseFindings(program: ProgramPlan, license: string, reach: Reach): Finding[] {
  if (COMPATIBLE.test(license)) return [];
  const has = license ? `the kernel does not take '${license}' for one` : "the object has none";
  const found = (what: string, index?: number): Finding => ({
    kind: "license",
    message: `${what} needs a GPL-compatible license, and ${has}`,
    index,
  });
  const { type, code } = program;
  if (type === bpf.BPF_PROG_TYPE_LSM || type === bpf.BPF_PROG_TYPE_STRUCT_OPS)
    return [found(`a program of type ${bpf.bpf_prog_type_names[type]}`)];
  return Array.from({ length: instructionCount(code) }).flatMap((_, index) => {
    const { code: opcode, src, imm } = readInstruction(code, index);
    if (opcode !== CALL || !reach.has(index)) return [];
    if (src === bpf.BPF_PSEUDO_KFUNC_CALL) return found("a call of a kfunc", index);
    const helper = bpf.bpf_func_id_names[imm] ?? "";
    return src === 0 && GPL_HELPERS.includes(helper) ? found(`bpf_${helper}`, index) : [];
  });
}
