import { closeSync, openSync, readSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { readCString } from "../base/bytes";
import { FormatError, within } from "../base/errors";
import { once } from "../base/records";
import { parseBtfFile } from "../btf/file";
import { isRawBtf } from "../btf/header";
import { isElf } from "../elf/file";
import { directoryEntries } from "../file/directory";
import { readElfOrBtf } from "../file/input";
import { readBtfFile } from "../host/btf/kernel";
import { Host } from "../host/host";
import { kernelProfile } from "../host/kernel/profile";
import { packVersion } from "../host/kernel/uname";
import { Snapshot } from "../machine/snapshot/snapshot";
import type { KernelProfile } from "../needs/profile";
import { fileCall } from "../sys/syscall";

const BANNER = "Linux version ";

/**
 * The running kernel, for `checkObject`. It needs no privilege.
 * @throws TsbpfError if the kernel has no BTF.
 * @kernel Linux 5.4, with CONFIG_DEBUG_INFO_BTF
 */
export function runningKernelProfile(): KernelProfile {
  return kernelProfile(new Host());
}

/**
 * The kernel of a BTF file, a vmlinux or a snapshot, or one for each file of a directory. A copy of
 * /sys/kernel/btf is one kernel with its modules. Each is read when the loop comes to it.
 * @throws FormatError if a file is none of these.
 * @throws SystemError if it cannot be read.
 * @kernel none
 */
export function* readKernels(path: string): Generator<KernelProfile> {
  if (!fileCall(`open ${path}`, () => statSync(path)).isDirectory()) {
    yield within(path, () => kernelOfFile(path));
    return;
  }
  const names = Array.from(directoryEntries(path, "utf8"), ({ name }) => name)
    .filter((it) => !it.startsWith("."))
    .sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  if (names.length === 0) throw new FormatError(`${path} has no files`);
  const others = names.filter((it) => it !== "vmlinux");
  if (!names.includes("vmlinux") || others.some((it) => it.includes("."))) {
    for (const name of names)
      for (const it of readKernels(join(path, name)))
        yield {
          ...it,
          name: it.name.startsWith(join(path, name))
            ? relative(path, it.name)
            : join(name, it.name),
        };
    return;
  }
  const btf = readBtfFile(join(path, "vmlinux"));
  yield {
    name: path,
    btf,
    modules: once(() => others.map((name) => ({ name, btf: readBtfFile(join(path, name), btf) }))),
  };
}

function kernelOfFile(path: string): KernelProfile {
  const name = path;
  const start = startOf(path);
  if (!isRawBtf(start) && !isElf(start)) {
    if (start.toString("latin1", 257, 262) !== "ustar")
      throw new FormatError(
        "it is no BTF, vmlinux or snapshot; a compressed kernel image has to be unpacked first",
      );
    using snapshot = Snapshot.open(path);
    return { ...snapshot.kernel(), name };
  }
  const bytes = readElfOrBtf(path);
  const btf = parseBtfFile(bytes);
  if (
    btf.find("task_struct", "struct") === undefined ||
    btf.find("bpf_prog", "struct") === undefined
  )
    throw new FormatError("its types are not those of a whole kernel");
  const banner = isElf(bytes) ? bytes.indexOf(BANNER) : -1;
  const line = banner < 0 ? "" : readCString(bytes, banner);
  const [, release] = /^Linux version (\d\S+)/.exec(line) ?? [];
  const patched = /#\d+ .*Debian (\d+)\.(\d+)\.(\d+)/.exec(line)?.slice(1).map(Number);
  return { name, btf, release, version: patched && packVersion(patched) };
}

function startOf(path: string): Buffer {
  const [fd, bytes] = [fileCall(`open ${path}`, () => openSync(path, "r")), Buffer.alloc(512)];
  try {
    return bytes.subarray(0, readSync(fd, bytes));
  } finally {
    closeSync(fd);
  }
}
