// Installs everything that the tests and the benchmark need, and says what before each step.
import { install, unpack } from "./debian.mjs";
import { GUESTS, guestKernel } from "./guest/kernels.mjs";
import { fetchNode } from "./other-nodes.mjs";
import { installAndBuild } from "./shell.mjs";

installAndBuild();
install([
  ...["clang-19", "clang-14", "gcc-bpf", "gcc", "g++", "binutils", "libelf-dev", "zlib1g-dev"],
  ...["qemu-system-x86", "busybox-static", "cpio", "kmod", "xz-utils", "zstd"],
  ...["iproute2", "nftables", "util-linux", "libcap2", "strace", "time", "python3", "git"],
  ...["jq", "graphviz", "mandoc", "tmux", "zsh", "fish"],
]);
const backport = (name) => `${name}/bookworm-backports`;
unpack("reference", ["bpftool", "libbpf-dev", "linux-libc-dev"].map(backport));
// For what 7.5 lacks. It needs the libraries of its own release.
const libraries = ["libc6", "libcap2", "libelf1t64", "libssl3t64", "libzstd1", "zlib1g"];
unpack("newer-reference", ["bpftool/trixie-backports", ...libraries], "trixie");
unpack("real-objects", ["xdp-tools", "libxdp1", "libbpf-tools"]);
unpack("prometheus", ["prometheus"]);
for (const name of GUESTS) guestKernel(name);
for (const major of [20, 22, 24]) {
  if (!process.version.startsWith(`v${major}.`)) fetchNode(major);
}
