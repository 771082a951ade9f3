// Installs everything that the tests and the benchmark need, and says what before each step.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { install } from "./debian.mjs";
import { GUESTS, guestKernel } from "./guest/kernels.mjs";
import { fetchNode, fetchPackage } from "./other-nodes.mjs";
import { installAndBuild, root } from "./shell.mjs";

install([
  ...["clang-19", "llvm-19", "clang-14", "gcc-bpf", "gcc", "g++", "libelf-dev", "zlib1g-dev"],
  ...["binutils", "binutils-aarch64-linux-gnu", "qemu-system-arm"],
  ...["qemu-system-x86", "busybox-static", "cpio", "kmod", "xz-utils", "zstd"],
  ...["iproute2", "nftables", "util-linux", "libcap2", "strace", "time", "python3", "git"],
  ...["jq", "openssl", "tshark", "graphviz", "mandoc", "tmux", "zsh", "fish", "lcov", "tcpdump"],
]);

// Beside npm's work, but not apt's: a hook of any `apt-get update` may empty apt's download cache.
const unpacking = spawn(process.execPath, ["scripts/references.mjs"], {
  cwd: root,
  stdio: "inherit",
});
process.on("exit", () => unpacking.kill());

installAndBuild();
for (const major of [20, 22, 24, 26]) {
  if (!process.version.startsWith(`v${major}.`)) fetchNode(major);
}

fetchPackage("pnpm", "pnpm", 11);

const [status] = await once(unpacking, "exit");
if (status !== 0) process.exit(status ?? 1);
for (const name of GUESTS) guestKernel(name);
