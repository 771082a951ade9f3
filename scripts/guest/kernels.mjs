import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { cache, privateApt, unpack } from "../debian.mjs";
import { outputOf } from "../shell.mjs";

/** The Debian release of each guest's kernel, the package that depends on its current build, and any foreign architecture. */
const METAPACKAGES = {
  6.12: ["bookworm", "linux-image-6.12-amd64"],
  6.1: ["bookworm", "linux-image-amd64/bookworm"],
  newest: ["trixie", "linux-image-amd64/trixie-backports"],
  // For the first form of signed programs. No metapackage follows this series, so one build is named.
  6.18: ["trixie", "linux-image-6.18.15+deb13-amd64"],
  "5.10": ["bullseye", "linux-image-amd64"],
  arm64: ["bookworm", "linux-image-6.12-arm64-16k", "arm64"],
};

export const GUESTS = Object.keys(METAPACKAGES);

/** What the initramfs needs to mount the host's files. */
const BOOT_MODULES = ["virtio_pci", "9pnet_virtio", "9p", "overlay"];

/** Fetches a guest's kernel, unless that is done, and gives its directory. */
export function unpackKernel(name) {
  const tree = join(cache, `linux-${name}`);
  if (!fs.existsSync(tree)) {
    const [debian, metapackage, architecture] = METAPACKAGES[name];
    const isOneBuild = metapackage.includes("+deb");
    const packages = isOneBuild
      ? [metapackage]
      : kernelPackages(metapackage, privateApt(debian, architecture));
    if (packages.length === 0) throw new Error(`apt does not know ${metapackage}`);
    unpack(`linux-${name}`, packages, debian, architecture);
  }
  return tree;
}

/** A guest's kernel, made ready on first use. */
export function guestKernel(name) {
  const tree = unpackKernel(name);
  if (!fs.existsSync(join(tree, "lib"))) fs.symlinkSync("usr/lib", join(tree, "lib"));
  const [release] = fs.readdirSync(join(tree, "lib/modules"));
  const kernel = {
    release,
    vmlinux: join(tree, "vmlinux"),
    config: bootFile(tree, release, "config"),
    modules: join(tree, "lib/modules", release),
  };
  if (!fs.existsSync(kernel.vmlinux)) {
    removeHardwareDrivers(join(kernel.modules, "kernel"));
    execFileSync("/sbin/depmod", ["--basedir", tree, release]);
    const partial = `${kernel.vmlinux}.${process.pid}`;
    const image = fs.readFileSync(bootFile(tree, release, "vmlinuz"));
    fs.writeFileSync(partial, name === "arm64" ? image : payloadOf(image));
    fs.renameSync(partial, kernel.vmlinux);
  }
  return { ...kernel, bootModules: bootModules(tree, release) };
}

/** A guest has no hardware, and depmod would spend most of its time on these. */
function removeHardwareDrivers(modules) {
  const drivers = fs
    .readdirSync(join(modules, "drivers"))
    .filter((name) => !["net", "virtio"].includes(name))
    .map((name) => `drivers/${name}`);
  for (const path of [...drivers, "drivers/net/ethernet", "drivers/net/wireless", "sound"]) {
    fs.rmSync(join(modules, path), { recursive: true, force: true });
  }
}

/** Newer releases spread one kernel over several packages, each with its version in its name. */
function kernelPackages(name, apt) {
  const description = outputOf("apt-cache", [...apt, "show", "--no-all-versions", name]);
  const parts = /^Depends: .*/m.exec(description)?.[0].match(/\blinux-[a-z]+-\d[^ ,]*/g) ?? [];
  return [...new Set(parts.flatMap((part) => [part, ...kernelPackages(part, apt)]))];
}

function bootFile(tree, release, name) {
  const inBoot = join(tree, `boot/${name}-${release}`);
  return fs.existsSync(inBoot) ? inBoot : join(tree, "lib/modules", release, name);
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
