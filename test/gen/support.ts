import { basename, join } from "node:path";
import { BPFFS } from "../support/harness";
import { REFERENCE } from "../support/paths";

export const INCLUDES = `-I${REFERENCE}/usr/include -I${REFERENCE}/usr/include/x86_64-linux-gnu`;
export const LIBBPF = `${join(REFERENCE, "usr/lib/x86_64-linux-gnu/libbpf.a")} -lelf -lz`;

/** Compiles a few lines of BPF C in the sandbox, and gives the object's name. */
export function compileSnippet(sandbox, name, source, flags = "-g --target=bpf") {
  sandbox.file(`${name}.c`, `#include <linux/bpf.h>\n#include <bpf/bpf_helpers.h>\n${source}\n`);
  sandbox.sh(`clang-19 -O2 ${flags} ${INCLUDES} -c ${name}.c -o ${name}.o`);
  return `${name}.o`;
}

/** Runs many commands in one start of tsbpf. */
export function runBatch(sandbox, lines) {
  return sandbox.ok(["batch", "file", sandbox.file("lines", lines.join("\n"))]);
}

/** The tags of an object's programs under bpftool, by name; undefined if it does not load. */
export function tagsOf(sandbox, object, words = "") {
  const pins = `${BPFFS}/${basename(object).replaceAll(".", "_")}`;
  const { status, stdout } = sandbox.run([
    "bash",
    "-ec",
    `trap 'rm -rf ${BPFFS}/*/ ${BPFFS}/*[!g]' EXIT; $BPFTOOL prog loadall ${object} ${pins} ${words}
     for pin in ${pins}/*; do echo \${pin##*/} $($BPFTOOL prog show pinned $pin | grep -o 'tag [0-9a-f]*'); done`,
  ]);
  return status === 0 ? stdout : undefined;
}
