import { viewOf } from "../base/bytes";
import { assemble, callHelper, exit, moveConstant, moveRegister } from "../insn/assemble";
import type { ProgramAttributes } from "../sys/create";
import { ENOTSUPP } from "../sys/internal-errno";
import * as bpf from "../uapi/bpf";
import { EACCES, EINVAL, ENOSYS, EPERM } from "../uapi/errno";
import { LOG_WITHOUT_TRACE, TrialProgram } from "./trial";

/** What a program of these types must bring in order to load. */
const REQUIRED: Readonly<Record<number, ProgramAttributes>> = {
  [bpf.BPF_PROG_TYPE_CGROUP_SOCK_ADDR]: { expected_attach_type: bpf.BPF_CGROUP_INET4_CONNECT },
  [bpf.BPF_PROG_TYPE_CGROUP_SOCKOPT]: { expected_attach_type: bpf.BPF_CGROUP_GETSOCKOPT },
  [bpf.BPF_PROG_TYPE_SK_LOOKUP]: { expected_attach_type: bpf.BPF_SK_LOOKUP },
  [bpf.BPF_PROG_TYPE_LIRC_MODE2]: { expected_attach_type: bpf.BPF_LIRC_MODE2 },
  [bpf.BPF_PROG_TYPE_NETFILTER]: { expected_attach_type: bpf.BPF_NETFILTER },
  [bpf.BPF_PROG_TYPE_SYSCALL]: { prog_flags: bpf.BPF_F_SLEEPABLE },
  [bpf.BPF_PROG_TYPE_TRACING]: { expected_attach_type: bpf.BPF_TRACE_FENTRY, attach_btf_id: 1 },
  [bpf.BPF_PROG_TYPE_LSM]: { expected_attach_type: bpf.BPF_MODIFY_RETURN, attach_btf_id: 1 },
  [bpf.BPF_PROG_TYPE_EXT]: { attach_btf_id: 1 },
};

const NOT_A_FUNCTION = { errno: EINVAL, log: "attach_btf_id 1 is not a function" };

/** These types load only for a real target. A kernel that knows one refuses a false target so. */
const EXPECTED_REFUSALS: Readonly<Record<number, { errno: number; log: string }>> = {
  [bpf.BPF_PROG_TYPE_TRACING]: NOT_A_FUNCTION,
  [bpf.BPF_PROG_TYPE_LSM]: NOT_A_FUNCTION,
  [bpf.BPF_PROG_TYPE_EXT]: { errno: EINVAL, log: "Cannot replace kernel functions" },
  [bpf.BPF_PROG_TYPE_STRUCT_OPS]: { errno: ENOTSUPP, log: "" },
};

/** The verifier's complaints about a helper, and then those of Netronome's driver. */
const HELPER_REFUSED =
  /(invalid|unknown) func |type cannot use helper |not supported by FW|unsupported function id/;

const IMM_OFFSET = 4;

export function hasBpfSyscall(): boolean {
  return new TrialProgram(Buffer.alloc(0), {}).load() !== ENOSYS;
}

function attributesFor(type: number, ifindex: number): ProgramAttributes {
  return { ...REQUIRED[type], prog_type: type, prog_ifindex: ifindex };
}

/** With an `ifindex`, whether that device can run programs of the type itself. */
export function supportsProgramType(type: number, ifindex = 0): boolean {
  // Netronome's devices refuse a tc program that returns 0.
  const code = assemble(moveConstant(bpf.BPF_REG_0, ifindex ? 2 : 0), exit);
  const refusal = EXPECTED_REFUSALS[type];
  const trial = new TrialProgram(
    code,
    attributesFor(type, ifindex),
    refusal ? LOG_WITHOUT_TRACE : 0,
  );
  const errno = trial.load();
  return refusal ? errno === refusal.errno && trial.log().includes(refusal.log) : errno === 0;
}

/**
 * Those of `helpers` that a program of a supported type may call, judged by whether the verifier
 * objects to the call itself. For the types that need a target, this cannot be told: there are none.
 */
export function availableHelpers(type: number, helpers: readonly number[], ifindex = 0): number[] {
  if (type in EXPECTED_REFUSALS) return [];
  // Reading a register that was never set fails every trial, and so spares the kernel compiling it.
  // A device's driver objects only later, so its trials must go on.
  const failure = ifindex ? [] : moveRegister(bpf.BPF_REG_0, bpf.BPF_REG_9);
  const code = assemble(callHelper("unspec"), failure, exit);
  const trial = new TrialProgram(code, attributesFor(type, ifindex), LOG_WITHOUT_TRACE);
  const view = viewOf(code);
  return helpers.filter((helper) => {
    view.setInt32(IMM_OFFSET, helper, true);
    const errno = trial.load();
    // EACCES is about a register, so the verifier had taken the call. That spares reading the log.
    return errno === EACCES || (errno !== EPERM && !HELPER_REFUSED.test(trial.log()));
  });
}
