// Unpacks into .cache/ the Debian packages that the tests use without installing them.
import { rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cache, unpack } from "./debian.mjs";
import { arm64Userland } from "./guest/arm64.mjs";
import { GUESTS, unpackKernel } from "./guest/kernels.mjs";

const backport = (name) => `${name}/bookworm-backports`;
unpack("reference", ["libbpf-dev", "linux-libc-dev"].map(backport));
// The newest bpftool needs the libraries of its own release.
const libraries = ["libc6", "libcap2", "libelf1t64", "libssl3t64", "libzstd1", "zlib1g"];
unpack("bpftool", ["bpftool/trixie-backports", ...libraries], "trixie");
const tree = join(cache, "bpftool");
const place = `${tree}/usr/lib/x86_64-linux-gnu`;
// A process is named after the file that was run, which here is the dynamic loader.
rmSync(`${place}/bpftool`, { force: true });
symlinkSync("ld-linux-x86-64.so.2", `${place}/bpftool`);
const loader = `${place}/bpftool --argv0 bpftool --library-path ${place}`;
writeFileSync(join(tree, "bpftool"), `#!/bin/sh\nexec ${loader} ${tree}/usr/sbin/bpftool "$@"\n`, {
  mode: 0o755,
});
unpack("libbpf-forky", ["libbpf-dev", "linux-libc-dev"], "forky");
unpack("real-objects", ["xdp-tools", "libxdp1", "libbpf-tools"]);
unpack("prometheus", ["prometheus"]);
unpack("node-exporter", ["prometheus-node-exporter"]);
for (const name of GUESTS) unpackKernel(name);

arm64Userland();
