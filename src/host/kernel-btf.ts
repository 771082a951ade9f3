import { existsSync, fstatSync } from "node:fs";
import { release } from "node:os";
import { Btf } from "../btf/btf";
import { parseBtfFile } from "../btf/file";
import { ifPossible, TsbpfError, unlessErrno, within } from "../errors";
import { Fd } from "../sys/fd";
import { loadedBtfBytes, loadedBtfInfo } from "../sys/loaded-btf";
import { Mapping } from "../sys/mmap";
import { objectIds, openById } from "../sys/objects";
import { fileCall } from "../sys/syscall";
import { ENOENT, EPERM } from "../uapi/errno";
import { readInputFile } from "./files";
import type { Host } from "./host";

export const KERNEL_BTF_PATH = "/sys/kernel/btf/vmlinux";

/** Reads raw BTF, or the .BTF section of an ELF file. `base` is what split BTF continues. */
export function readBtfFile(path: string, base?: Btf): Btf {
  const bytes =
    (path === KERNEL_BTF_PATH && ifPossible(() => copyMapped(path))) || readInputFile(path);
  return within(path, () => parseBtfFile(bytes, base));
}

/** sysfs gives one page for each read, but from Linux 6.16 on it lets the kernel's BTF be mapped. */
function copyMapped(path: string): Buffer {
  using fd = Fd.open(path);
  const { size } = fileCall(`stat ${path}`, () => fstatSync(fd.number));
  using mapping = new Mapping(fd, { length: size, private: true });
  const bytes = Buffer.allocUnsafeSlow(size);
  bytes.set(mapping.view());
  return bytes;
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
