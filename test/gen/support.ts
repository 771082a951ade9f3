import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Program } from "../../src/program/program";

import { REFERENCE } from "../support/paths";
import { BPFFS } from "../support/sandbox";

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

/** The tags of the programs pinned in a directory, by name. */
export function tagsIn(sandbox, directory) {
  const path = sandbox.outside(directory);
  return Object.fromEntries(
    readdirSync(path).map((name) => {
      using program = Program.pinned(join(path, name));
      return [name, program.info().tag.toString("hex")];
    }),
  );
}

/** The tags of an object's programs under bpftool; undefined if it does not load. */
export function tagsOf(sandbox, object) {
  const { status } = sandbox.bpftool(`prog loadall ${object} ${BPFFS}/tags`);
  const tags = status === 0 ? tagsIn(sandbox, `${BPFFS}/tags`) : undefined;
  for (const pin of sandbox.pins()) {
    rmSync(sandbox.outside(`${BPFFS}/${pin}`), { recursive: true, force: true });
  }
  return tags;
}
