import { u32Bytes } from "../base/bytes";
import type { Btf } from "../btf/btf";
import type { TypeId } from "../btf/types";
import { BtfHandle } from "../host/btf/handle";
import { kernelBtf } from "../host/btf/kernel";
import { Host } from "../host/host";
import type { BpfMap } from "../map/map";
import { deleteElement, lookupElement, updateElement } from "../sys/map-elements";
import { withReasons } from "../sys/refusal";
import { BPF_F_LINK, BPF_STRUCT_OPS } from "../uapi/bpf";
import { EBUSY, EEXIST, EINPROGRESS, EINVAL, ENOENT, EOPNOTSUPP } from "../uapi/errno";
import { Link } from "./link";
import { registerScheduler } from "./scheduler";

const ONLY_KEY = u32Bytes(0);
const VALUE_PREFIX = "bpf_struct_ops_";

/** The kernel's type for the value of a struct_ops map: the ops, after their state. */
export interface StructOpsType {
  /** The kernel's BTF, or a module's. */
  readonly btf: Btf;
  readonly id: TypeId;
  /** Such as `bpf_struct_ops_tcp_congestion_ops`. */
  readonly valueName: string;
  /** Such as `tcp_congestion_ops`. */
  readonly opsName: string;
}

export function structOpsType(map: BpfMap, host: Host): StructOpsType {
  const { btf_vmlinux_value_type_id: id, btf_vmlinux_id } = map.info();
  let btf = host.get(kernelBtf);
  if (id >= btf.endId) {
    using module = BtfHandle.byId(btf_vmlinux_id);
    btf = module.read(btf);
  }
  const valueName = btf.type(id).name;
  return { btf, id, valueName, opsName: valueName.slice(VALUE_PREFIX.length) };
}

/** A record of `-j struct_ops show`. */
export type StructOpsDescription = {
  /** The map's. */
  readonly id: number;
  readonly name: string;
  /** The kernel's struct that it implements, such as `tcp_congestion_ops`. */
  readonly kernel_struct_ops: string;
};

export function describeStructOps(map: BpfMap, host: Host): StructOpsDescription {
  const { id, name } = map.info();
  return { id, name, kernel_struct_ops: structOpsType(map, host).opsName };
}

/** The value as the kernel shows it, with the id of a program in place of each function. */
export function readStructOps(map: BpfMap): Buffer {
  const value = Buffer.alloc(map.info().value_size);
  lookupElement(map.fd, ONLY_KEY, value);
  return value;
}

/**
 * Registers a struct_ops map of a loaded object. One from `.struct_ops.link` stays registered while
 * the link that is returned lives; one from `.struct_ops`, until `unregisterStructOps`.
 */
export function registerStructOps(map: BpfMap, value: Buffer): Link | undefined {
  const reasons = {
    [EBUSY]: "another one is registered, and the kernel runs only one at a time",
    [EEXIST]: "an implementation of that name is registered already",
    [EINVAL]: "a function or a name that the kernel requires is missing, or a member is invalid",
  };
  const register = (): Link | undefined =>
    withReasons(reasons, () => {
      updateElement(map.fd, ONLY_KEY, value);
      if (!(map.info().map_flags & BPF_F_LINK)) return undefined;
      return Link.create({ map_fd: map.fd.number, attach_type: BPF_STRUCT_OPS });
    });
  using host = new Host();
  const isScheduler = structOpsType(map, host).opsName.startsWith("sched_ext_ops");
  return isScheduler ? registerScheduler(register) : register();
}

/**
 * Unregisters a struct_ops map. It and its programs go once their last user does, such as a
 * connection.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 5.6
 */
export function unregisterStructOps(map: BpfMap): void {
  const reasons = {
    [EOPNOTSUPP]: "it is registered through a link: remove the link's pin, or use link detach",
    [EINPROGRESS]: "it is unregistered already, and stays until its last user is gone",
    [ENOENT]: "it is not registered",
  };
  withReasons(reasons, () => deleteElement(map.fd, ONLY_KEY));
}
