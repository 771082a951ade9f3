import { existsSync } from "node:fs";
import { release } from "node:os";
import { Btf } from "../btf/btf";
import { parseBtfFile } from "../btf/file";
import { readCString } from "../bytes";
import { TsbpfError, unlessErrno, within } from "../errors";
import type { Fd } from "../sys/fd";
import { objectIds, objectInfo, openById } from "../sys/objects";
import { bpf_btf_info } from "../uapi/bpf";
import { ENOENT, EPERM } from "../uapi/errno";
import { readInputFile } from "./files";
import type { Host } from "./host";

export const KERNEL_BTF_PATH = "/sys/kernel/btf/vmlinux";
const MODULE_NAME_BYTES = 64;

export function readBtfFile(path: string, base?: Btf): Btf {
  const bytes = readInputFile(path);
  return within(path, () => parseBtfFile(bytes, base));
}

/** The running kernel's types: from sysfs, or else from an image where distributions put one. */
export function kernelBtf(): Btf {
  if (existsSync(KERNEL_BTF_PATH)) return readBtfFile(KERNEL_BTF_PATH);
  const version = release();
  const image = [
    `/boot/vmlinux-${version}`,
    `/lib/modules/${version}/vmlinux-${version}`,
    `/lib/modules/${version}/build/vmlinux`,
    `/usr/lib/modules/${version}/kernel/vmlinux`,
    `/usr/lib/debug/boot/vmlinux-${version}`,
    `/usr/lib/debug/boot/vmlinux-${version}.debug`,
    `/usr/lib/debug/lib/modules/${version}/vmlinux`,
  ].find((path) => existsSync(path));
  if (image) return readBtfFile(image);
  throw new TsbpfError(`this kernel has no BTF: ${KERNEL_BTF_PATH} needs CONFIG_DEBUG_INFO_BTF`);
}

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
  const btf = Buffer.allocUnsafeSlow(objectInfo(fd, bpf_btf_info).btf_size);
  objectInfo(fd, bpf_btf_info, { btf, btf_size: btf.length });
  return btf;
}

export interface ModuleBtf {
  readonly name: string;
  /** The id of the BTF object in the kernel. */
  readonly id: number;
  readonly btf: Btf;
}

/** The split BTF of every loaded module. Listing them needs CAP_SYS_ADMIN; without it, none. */
export function moduleBtfs(host: Host): ModuleBtf[] {
  const ids = unlessErrno([EPERM], () => [...objectIds("btf")]) ?? [];
  return ids.flatMap((id) => {
    using fd = unlessErrno([ENOENT], () => openById("btf", id));
    if (!fd) return [];
    const { name, isKernel } = loadedBtfInfo(fd);
    if (!isKernel || name === "vmlinux") return [];
    return { name, id, btf: new Btf(loadedBtfBytes(fd), host.get(kernelBtf)) };
  });
}
