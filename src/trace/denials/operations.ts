import type { Btf } from "../../btf/btf";
import type { TypeId } from "../../btf/types";
import * as asm from "../../insn/assemble";
import { FRAME_POINTER } from "../../insn/effects";
import { copy } from "../../insn/tracing";
import {
  behind,
  boundAddress,
  type Detail,
  detailOfType,
  device,
  protocol,
  SUBJECT,
  socketAddress,
  socketKind,
  socketOption,
  sysctl,
} from "./details";

/** What a program can refuse. Each detail starts from the program's context. */
export interface Operation {
  readonly name: string;
  readonly details: readonly Detail[];
}

const WITH_ADDRESS = [
  behind(["bpf_sock_addr_kern.sk"], protocol),
  behind(["bpf_sock_addr_kern.uaddr"], socketAddress),
];
/** These take an error for "no opinion". */
const QUESTIONS =
  /[gs]etsecurity|init_security|secctx|task_prctl|[gs]et(proc|self)attr|copy_up_xattr|parse_param|getpeersec/;

/** Undefined for a hook of cgroups that cannot refuse a process anything. */
export function cgroupOperation(hookType: string): Operation | undefined {
  const [, version, isBound] = /^cgroup_inet([46])_(post_bind)$/.exec(hookType) ?? [];
  if (isBound) return { name: "bind", details: [protocol, boundAddress(version === "6")] };
  const [, name] =
    /_(connect|bind|sendmsg|sock_create|[gs]etsockopt|sysctl|device)$/.exec(hookType) ?? [];
  if (name === undefined) return undefined;
  if (name === "sock_create") return { name: "socket", details: [socketKind, protocol] };
  if (name.endsWith("sockopt"))
    return { name, details: [behind(["bpf_sockopt_kern.sk"], protocol), socketOption] };
  return {
    name,
    details: name === "sysctl" ? [sysctl] : name === "device" ? [device] : WITH_ADDRESS,
  };
}

/** `hook` is the kernel's function `bpf_lsm_NAME`. Undefined if it cannot refuse. */
export function lsmOperation(kernel: Btf, hook: TypeId): Operation | undefined {
  const { name, type } = kernel.expect(hook, "func");
  const { params, type: result } = kernel.expect(type, "func_proto");
  if (!result || QUESTIONS.test(name)) return undefined;
  const isPath = (it: TypeId): boolean => (detailOfType(kernel, it, "", "")?.size ?? 0) > 1024;
  const firstPath = params.findIndex((it) => isPath(it.type));
  const details = params.flatMap((param, index): Detail[] => {
    const detail = detailOfType(
      kernel,
      param.type,
      param.name,
      index === firstPath ? "path" : param.name,
    );
    const argument = [
      ...copy([FRAME_POINTER, -8], 8, [SUBJECT, 8 * index]),
      ...asm.load(8, SUBJECT, FRAME_POINTER, -8),
    ];
    return detail
      ? [{ ...detail, code: (fields, at) => [...argument, ...detail.code(fields, at)] }]
      : [];
  });
  return { name: name.replace(/^bpf_lsm_/, ""), details };
}
