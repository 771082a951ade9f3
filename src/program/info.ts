import { ifPossible } from "../base/errors";
import { readBtfById } from "../host/btf/handle";
import { checkedBpf, rawBpf } from "../sys/bpf";
import type { Fd } from "../sys/fd";
import { requestInfo } from "../sys/objects";
import { decodeStruct, encodeStruct, type Struct } from "../sys/struct";
import {
  BPF_OBJ_GET_INFO_BY_FD,
  BPF_OBJ_NAME_LEN,
  bpf_func_info,
  bpf_prog_info,
} from "../uapi/bpf";
import { info_attr } from "../uapi/bpf-attr";
import { ENODEV } from "../uapi/errno";

/** The kernel's `struct bpf_prog_info`. */
export type ProgramInfo = Struct<typeof bpf_prog_info> & {
  /** The program was bound to a device that is gone, and the kernel tells nothing more of it. */
  orphaned: boolean;
};

export function programInfo(fd: Fd): ProgramInfo {
  const info = encodeStruct(bpf_prog_info, {});
  const attr = encodeStruct(info_attr, { bpf_fd: fd.number, info_len: info.length, info });
  const result = rawBpf(BPF_OBJ_GET_INFO_BY_FD, attr);
  const orphaned = result === -ENODEV;
  if (!orphaned) checkedBpf(BPF_OBJ_GET_INFO_BY_FD, result);
  return Object.assign(decodeStruct(bpf_prog_info, info), { orphaned });
}

export function fullProgramName(fd: Fd, info: ProgramInfo): string {
  if (info.name.length < BPF_OBJ_NAME_LEN - 1) return info.name;
  const fromBtf = ifPossible(() => {
    const type = mainFunctionType(fd, info);
    return type && readBtfById(info.btf_id).type(type).name;
  });
  return fromBtf || info.name;
}

/** The id of a program's main function in its BTF, if it has any. */
export function mainFunctionType(fd: Fd, info: ProgramInfo): number | undefined {
  if (!info.btf_id || !info.nr_func_info) return undefined;
  const first = Buffer.allocUnsafe(info.func_info_rec_size);
  requestInfo(fd, bpf_prog_info, {
    nr_func_info: 1,
    func_info_rec_size: first.length,
    func_info: first,
  });
  return decodeStruct(bpf_func_info, first).type_id;
}
