import { readCString } from "../base/bytes";
import { bpf_btf_info } from "../uapi/bpf";
import type { Fd } from "./fd";
import { objectInfo, requestInfo } from "./objects";
import { readField } from "./struct";

const MODULE_NAME_BYTES = 64;

export interface LoadedBtfInfo {
  readonly id: number;
  readonly size: number;
  /** `vmlinux` or a module's name; empty for BTF that a loader brought. */
  readonly name: string;
  readonly isKernel: boolean;
}

export function loadedBtfInfo(fd: Fd): LoadedBtfInfo {
  const name = Buffer.alloc(MODULE_NAME_BYTES);
  const plain = objectInfo(fd, bpf_btf_info);
  // A kernel that does not know names refuses a buffer for one.
  if (plain.name_len > 0) objectInfo(fd, bpf_btf_info, { name, name_len: name.length });
  return {
    id: plain.id,
    size: plain.btf_size,
    name: readCString(name),
    isKernel: !!plain.kernel_btf,
  };
}

export function loadedBtfBytes(fd: Fd): Buffer {
  const btf = Buffer.allocUnsafe(
    readField(bpf_btf_info, requestInfo(fd, bpf_btf_info, {}), "btf_size"),
  );
  requestInfo(fd, bpf_btf_info, { btf, btf_size: btf.length });
  return btf;
}
