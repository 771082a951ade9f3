import { existsSync } from "node:fs";
import { isSupportedPlatform } from "../../../native-shims/libc";
import { libcSearch } from "../../../native-shims/search";
import { ifPossible, TsbpfError, unlessErrno, within } from "../../base/errors";
import { Btf } from "../../btf/btf";
import { parseBtfFile } from "../../btf/file";
import { readElfOrBtf } from "../../file/input";
import { loadedBtfBytes, loadedBtfInfo } from "../../sys/loaded-btf";
import { mapFile } from "../../sys/mmap";
import { objectIds, openById } from "../../sys/objects";
import { ENOENT, EPERM } from "../../uapi/errno";
import type { Host } from "../host";
import { kernelRelease } from "../kernel/uname";

export const KERNEL_BTF_PATH = "/sys/kernel/btf/vmlinux";

/**
 * Reads raw BTF, or the .BTF section of an ELF file. `base` is what split BTF continues.
 * @throws SystemError if the file cannot be read.
 * @throws FormatError if it has no valid BTF.
 * @kernel none
 */
export function readBtfFile(path: string, base?: Btf): Btf {
  const bytes = readElfOrBtf(path);
  return within(path, () => parseBtfFile(bytes, base));
}

/**
 * A file's bytes. The kernel's own BTF is used where it lies, which Linux allows from 6.16 on.
 * A write to those bytes would end the process, so the library hands out only copies.
 */
export function viewBtfFile(path: string): Buffer {
  const mayMap = path === KERNEL_BTF_PATH && isSupportedPlatform();
  return (mayMap && ifPossible(() => mapFile(path))) || readElfOrBtf(path);
}

/** `readKernelBtf` for tsbpf's own use. */
export function kernelBtf(): Btf {
  const path = kernelBtfPath();
  if (path !== KERNEL_BTF_PATH) return readBtfFile(path);
  const bytes = viewBtfFile(path);
  return within(path, () => new Btf(bytes, undefined, { search: libcSearch }));
}

/**
 * The running kernel's types: from sysfs, or else from an image where distributions put one.
 * @throws TsbpfError if this kernel has no BTF.
 * @kernel Linux 5.4, with CONFIG_DEBUG_INFO_BTF
 */
export function readKernelBtf(): Btf {
  return readBtfFile(kernelBtfPath());
}

function kernelBtfPath(): string {
  if (existsSync(KERNEL_BTF_PATH)) return KERNEL_BTF_PATH;
  const version = kernelRelease();
  const image = [
    `/boot/vmlinux-${version}`,
    `/lib/modules/${version}/vmlinux-${version}`,
    `/lib/modules/${version}/build/vmlinux`,
    `/usr/lib/modules/${version}/kernel/vmlinux`,
    `/usr/lib/debug/boot/vmlinux-${version}`,
    `/usr/lib/debug/boot/vmlinux-${version}.debug`,
    `/usr/lib/debug/lib/modules/${version}/vmlinux`,
  ].find((path) => existsSync(path));
  if (image) return image;
  throw new TsbpfError(`this kernel has no BTF: ${KERNEL_BTF_PATH} needs CONFIG_DEBUG_INFO_BTF`);
}

export interface ModuleBtf {
  readonly name: string;
  /** The id of the BTF object in the kernel. */
  readonly id: number;
  readonly btf: Btf;
}

/** The split BTF of every loaded module, or of one. Listing them needs CAP_SYS_ADMIN; without it, none. */
export function moduleBtfs(host: Host, only?: string): ModuleBtf[] {
  const ids = unlessErrno([EPERM], () => [...objectIds("btf")]) ?? [];
  return ids.flatMap((id) => {
    using fd = unlessErrno([ENOENT], () => openById("btf", id));
    if (!fd) return [];
    const { name, isKernel } = loadedBtfInfo(fd);
    if (!isKernel || name === "vmlinux" || name !== (only ?? name)) return [];
    return { name, id, btf: new Btf(loadedBtfBytes(fd), host.get(kernelBtf)) };
  });
}
