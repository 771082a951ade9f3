// Unpacks into .cache/ the Debian packages that the tests use without installing them.
import { unpack } from "./debian.mjs";
import { GUESTS, unpackKernel } from "./guest/kernels.mjs";

const backport = (name) => `${name}/bookworm-backports`;
unpack("reference", ["bpftool", "libbpf-dev", "linux-libc-dev"].map(backport));
// For what 7.5 lacks. It needs the libraries of its own release.
const libraries = ["libc6", "libcap2", "libelf1t64", "libssl3t64", "libzstd1", "zlib1g"];
unpack("newer-reference", ["bpftool/trixie-backports", ...libraries], "trixie");
unpack("real-objects", ["xdp-tools", "libxdp1", "libbpf-tools"]);
unpack("prometheus", ["prometheus"]);
for (const name of GUESTS) unpackKernel(name);
