import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { cache, privateApt, unpack } from "../debian.mjs";
import { outputOf } from "../shell.mjs";

/** The Debian package that depends on the current build of each guest's kernel. */
const METAPACKAGES = { 6.12: "linux-image-6.12-amd64", 6.1: "linux-image-amd64/bookworm" };

export const GUESTS = Object.keys(METAPACKAGES);

/** What the initramfs needs to mount the host's files. */
const BOOT_MODULES = ["virtio_pci", "9pnet_virtio", "9p", "overlay"];

/** A guest's kernel, fetched and made ready on first use. */
export function guestKernel(name) {
  const tree = join(cache, `linux-${name}`);
  if (!fs.existsSync(tree)) {
    const description = outputOf("apt-cache", [...privateApt(), "show", METAPACKAGES[name]]);
    const image = /^Depends: (\S+)/m.exec(description)?.[1];
    if (!image) throw new Error(`apt does not know ${METAPACKAGES[name]}`);
    unpack(`linux-${name}`, [image]);
  }
  const [release] = fs.readdirSync(join(tree, "lib/modules"));
  const kernel = {
    release,
    vmlinux: join(tree, "vmlinux"),
    config: join(tree, `boot/config-${release}`),
    modules: join(tree, "lib/modules", release),
  };
  if (!fs.existsSync(kernel.vmlinux)) {
    execFileSync("/sbin/depmod", ["--basedir", tree, release]);
    const partial = `${kernel.vmlinux}.${process.pid}`;
    fs.writeFileSync(partial, payloadOf(fs.readFileSync(join(tree, `boot/vmlinuz-${release}`))));
    fs.renameSync(partial, kernel.vmlinux);
  }
  return { ...kernel, bootModules: bootModules(tree, release) };
}

/** The ELF file in a bzImage. QEMU boots it directly, which spares an emulated decompression. */
function payloadOf(image) {
  const [SETUP_SECTORS, PAYLOAD_OFFSET, PAYLOAD_LENGTH] = [0x1f1, 0x248, 0x24c];
  const start = (image[SETUP_SECTORS] + 1) * 512 + image.readUInt32LE(PAYLOAD_OFFSET);
  // The last four bytes hold the uncompressed size.
  return decompress(image.subarray(start, start + image.readUInt32LE(PAYLOAD_LENGTH) - 4));
}

function decompress(input) {
  const program = { fd377a58: "xz", "28b52ffd": "zstd" }[input.toString("hex", 0, 4)];
  return program ? execFileSync(program, ["-dc"], { input, maxBuffer: 2 ** 30 }) : input;
}

/** In the order in which they load. */
function bootModules(tree, release) {
  const query = ["--dirname", tree, "--set-version", release, "--show-depends", "--all"];
  const steps = outputOf("/sbin/modprobe", [...query, ...BOOT_MODULES]);
  const paths = new Set([...steps.matchAll(/^insmod (.*?) *$/gm)].map(([, path]) => path));
  return [...paths].map((path) => ({
    name: basename(path, ".xz"),
    read: () => decompress(fs.readFileSync(path)),
  }));
}
