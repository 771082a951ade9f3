import { readFileSync } from "node:fs";
import { Btf } from "../../src/btf/btf";
import { encodeBtf } from "../../src/btf/builder";
import { mapReferences, ownTypes } from "../../src/btf/references";
import type { BtfType } from "../../src/btf/types";
import { INCLUDES } from "../../test/gen/support";
import { maskDifferences } from "../../test/support/compare";
import { BPFTOOL } from "../../test/support/paths";
import { libbpfToolsObjects, xdpToolsObjects } from "../../test/support/real-objects";
import type { Sandbox } from "../../test/support/sandbox";
import type { Budget, Run, Workload } from "../workload";

const VMLINUX = "/sys/kernel/btf/vmlinux";

/** The kernel's BTF, or a file with that many copies of its types. */
function kernelTypes(sandbox: Sandbox, copies: number): string {
  if (copies === 1) return VMLINUX;
  const original = ownTypes(new Btf(readFileSync(VMLINUX)));
  const types: BtfType[] = [];
  for (let copy = 0; copy < copies; copy++) {
    const shift = types.length;
    for (const type of original) {
      const name = type.name && type.kind !== "int" ? `${type.name}_${copy}` : type.name;
      types.push(mapReferences({ ...type, name }, (id) => id && id + shift));
    }
  }
  return sandbox.file("types.btf", encodeBtf(types));
}

function dump(name: string, words: string, form: string, budget: Budget): Workload {
  return {
    name,
    title: (scale) => `\`btf dump\` of ${scale > 1 ? `${scale} times ` : ""}the kernel, ${form}`,
    budget,
    prepare(sandbox, scale) {
      const args = `btf dump file ${kernelTypes(sandbox, scale)} ${words}`;
      return { args, outcome: (stdout) => maskDifferences(args, stdout) };
    },
  };
}

/** The two tools' outputs agree once bpftool has linked each of them again. */
function linking(sandbox: Sandbox, inputs: readonly string[]): Run {
  return {
    args: ["gen", "object", "out.o", ...inputs],
    outcome: () => sandbox.sh(`${BPFTOOL} gen object again.o out.o; sha256sum < again.o`),
  };
}

/** Objects that share their types, and have functions and a variable of their own. */
function libraries(sandbox: Sandbox, count: number): string[] {
  const functions = Array.from(
    { length: 20 },
    (_, i) => `int THIS_${i}(struct __sk_buff *skb) { return skb->len + ${i} + THIS_data; }`,
  );
  sandbox.file("part.c", `#include <linux/bpf.h>\nint THIS_data = 1;\n${functions.join("\n")}`);
  sandbox.sh(`clang-19 -O2 -g --target=bpf ${INCLUDES} -c part.c`);
  const object = readFileSync(sandbox.file("part.o"), "latin1");
  return Array.from({ length: count }, (_, i) => {
    const renamed = object.replaceAll("THIS", `p${i.toString(36).padStart(3, "0")}`);
    return sandbox.file(`${i}.o`, Buffer.from(renamed, "latin1"));
  });
}

export default [
  dump("btf-raw", "", "raw", { kind: "speedup", limit: 1.8 }),
  dump("btf-c", "format c", "C", { kind: "speedup", limit: 1.1 }),
  {
    name: "link",
    title: () => "`gen object` of the largest real object",
    budget: { kind: "extra node starts", limit: 3 },
    prepare(sandbox) {
      const sizeOf = (path: string): number => readFileSync(path).length;
      const objects = [...xdpToolsObjects(), ...libbpfToolsObjects()];
      return linking(sandbox, objects.sort((a, b) => sizeOf(b) - sizeOf(a)).slice(0, 1));
    },
  },
  {
    name: "link-many",
    title: (scale) => `\`gen object\` of ${10 * scale} objects of 20 functions`,
    budget: { kind: "extra node starts", limit: 3 },
    prepare: (sandbox, scale) => ({
      ...linking(sandbox, libraries(sandbox, 10 * scale)),
      outcome: () => sandbox.bpftoolOk("btf dump file out.o"),
    }),
  },
] satisfies Workload[];
