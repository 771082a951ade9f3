import { TsbpfError } from "../../base/errors";
import {
  BPF_PROG_TYPE_CGROUP_DEVICE,
  BPF_PROG_TYPE_CGROUP_SKB,
  BPF_PROG_TYPE_CGROUP_SOCK,
  BPF_PROG_TYPE_CGROUP_SOCK_ADDR,
  BPF_PROG_TYPE_CGROUP_SOCKOPT,
  BPF_PROG_TYPE_CGROUP_SYSCTL,
  BPF_PROG_TYPE_LSM,
  BPF_PROG_TYPE_SOCK_OPS,
  bpf_attach_type_names,
} from "../../uapi/bpf";
import { attachTypeNumber } from "../../uapi/names";

export interface CgroupHook {
  /** An `enum bpf_attach_type`. */
  readonly type: number;
  readonly name: string;
  /** bpftool's older name for it. */
  readonly alias: string | undefined;
  readonly programType: number;
}

const HOOKS: readonly (readonly [name: string, programType: number, alias?: string])[] = [
  ["cgroup_inet_ingress", BPF_PROG_TYPE_CGROUP_SKB, "ingress"],
  ["cgroup_inet_egress", BPF_PROG_TYPE_CGROUP_SKB, "egress"],
  ["cgroup_inet_sock_create", BPF_PROG_TYPE_CGROUP_SOCK, "sock_create"],
  ["cgroup_inet_sock_release", BPF_PROG_TYPE_CGROUP_SOCK, "sock_release"],
  ["cgroup_inet4_bind", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "bind4"],
  ["cgroup_inet6_bind", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "bind6"],
  ["cgroup_inet4_post_bind", BPF_PROG_TYPE_CGROUP_SOCK, "post_bind4"],
  ["cgroup_inet6_post_bind", BPF_PROG_TYPE_CGROUP_SOCK, "post_bind6"],
  ["cgroup_inet4_connect", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "connect4"],
  ["cgroup_inet6_connect", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "connect6"],
  ["cgroup_unix_connect", BPF_PROG_TYPE_CGROUP_SOCK_ADDR],
  ["cgroup_inet4_getpeername", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "getpeername4"],
  ["cgroup_inet6_getpeername", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "getpeername6"],
  ["cgroup_unix_getpeername", BPF_PROG_TYPE_CGROUP_SOCK_ADDR],
  ["cgroup_inet4_getsockname", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "getsockname4"],
  ["cgroup_inet6_getsockname", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "getsockname6"],
  ["cgroup_unix_getsockname", BPF_PROG_TYPE_CGROUP_SOCK_ADDR],
  ["cgroup_udp4_sendmsg", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "sendmsg4"],
  ["cgroup_udp6_sendmsg", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "sendmsg6"],
  ["cgroup_unix_sendmsg", BPF_PROG_TYPE_CGROUP_SOCK_ADDR],
  ["cgroup_udp4_recvmsg", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "recvmsg4"],
  ["cgroup_udp6_recvmsg", BPF_PROG_TYPE_CGROUP_SOCK_ADDR, "recvmsg6"],
  ["cgroup_unix_recvmsg", BPF_PROG_TYPE_CGROUP_SOCK_ADDR],
  ["cgroup_sock_ops", BPF_PROG_TYPE_SOCK_OPS, "sock_ops"],
  ["cgroup_device", BPF_PROG_TYPE_CGROUP_DEVICE, "device"],
  ["cgroup_sysctl", BPF_PROG_TYPE_CGROUP_SYSCTL, "sysctl"],
  ["cgroup_getsockopt", BPF_PROG_TYPE_CGROUP_SOCKOPT, "getsockopt"],
  ["cgroup_setsockopt", BPF_PROG_TYPE_CGROUP_SOCKOPT, "setsockopt"],
  ["lsm_cgroup", BPF_PROG_TYPE_LSM],
];

/** Every hook of a cgroup, in the order of bpftool's listings. */
export const CGROUP_HOOKS: readonly CgroupHook[] = HOOKS.map(([name, programType, alias]) => ({
  type: bpf_attach_type_names.indexOf(name),
  name,
  alias,
  programType,
}));

export function cgroupHook(type: number): CgroupHook | undefined {
  return CGROUP_HOOKS.find((hook) => hook.type === type);
}

/** An attach type by its name, or by bpftool's short one such as `egress`. */
export function cgroupAttachType(name: string): number {
  return CGROUP_HOOKS.find(({ alias }) => alias === name)?.type ?? attachTypeNumber(name);
}

/** The hook of one attach type, or without one, all hooks. */
export function cgroupHooksNamed(attachType: string | undefined): readonly CgroupHook[] {
  const hooks = CGROUP_HOOKS.filter(
    ({ name, alias }) => attachType === undefined || [name, alias].includes(attachType),
  );
  if (hooks.length === 0) throw new TsbpfError(`${attachType} is not an attach type of cgroups`);
  return hooks;
}
