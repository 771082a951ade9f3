// Kernels before Linux 5.0 refuse attributes that a load can do without.

import { cString } from "../../base/bytes";
import { hasErrno, ifPossible } from "../../base/errors";
import { assemble, exit, moveConstant } from "../../insn/assemble";
import { loadProgram, type MapAttributes, type ProgramAttributes } from "../../sys/create";
import type { Fd } from "../../sys/fd";
import {
  BPF_CGROUP_INET_EGRESS,
  BPF_PROG_TYPE_SOCKET_FILTER,
  bpf_func_info,
  bpf_prog_type_names,
} from "../../uapi/bpf";
import { E2BIG, EINVAL } from "../../uapi/errno";

/** The types whose attach type is only a check. For the others it decides what the program may do. */
const ATTACH_TYPE_IS_OPTIONAL =
  /^(xdp|cgroup_skb|cgroup_sock|cgroup_device|sock_ops|sk_skb|sk_msg)$/;

/** Tries once more with what `older` leaves, which is undefined if this kernel knows all of them. */
export function orWithoutNewer<A>(
  attributes: A,
  create: (attributes: A) => Fd,
  older: (attributes: A) => A | undefined,
): Fd {
  try {
    return create(attributes);
  } catch (error) {
    const fewer = hasErrno(error, EINVAL, E2BIG) ? older(attributes) : undefined;
    if (!fewer) throw error;
    return create(fewer);
  }
}

export function olderMapAttributes(attributes: MapAttributes): MapAttributes | undefined {
  return attributes.map_name && lacks({ prog_name: "probe" })
    ? { ...attributes, map_name: undefined }
    : undefined;
}

export function olderProgramAttributes(
  attributes: ProgramAttributes,
): ProgramAttributes | undefined {
  const { prog_name, prog_type = 0, expected_attach_type, prog_btf_fd } = attributes;
  const unknown: ProgramAttributes = {};
  if (prog_name && lacks({ prog_name })) unknown.prog_name = undefined;
  const mayDrop =
    expected_attach_type && ATTACH_TYPE_IS_OPTIONAL.test(bpf_prog_type_names[prog_type] ?? "");
  if (mayDrop && lacks({ expected_attach_type: BPF_CGROUP_INET_EGRESS }))
    unknown.expected_attach_type = 0;
  if (prog_btf_fd && lacks({ func_info_rec_size: bpf_func_info.size })) {
    for (const name of Object.keys(attributes) as (keyof ProgramAttributes)[]) {
      if (/^(func_info|line_info|prog_btf_fd)/.test(name)) unknown[name] = undefined;
    }
  }
  return Object.keys(unknown).length > 0 ? { ...attributes, ...unknown } : undefined;
}

/** Whether the kernel refuses the smallest program just because of these attributes. */
function lacks(attributes: ProgramAttributes): boolean {
  const insns = assemble(moveConstant(0, 0), exit);
  const smallest = {
    prog_type: BPF_PROG_TYPE_SOCKET_FILTER,
    insns,
    insn_cnt: 2,
    license: cString("GPL"),
  };
  const loads = (it: ProgramAttributes): boolean => {
    using program = ifPossible(() => loadProgram(it));
    return program !== undefined;
  };
  return !loads({ ...smallest, ...attributes }) && loads(smallest);
}
