import { basename } from "node:path";
import { libbpfToolsObjects } from "../../test/support/real-objects";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Budget, Run, Workload } from "../workload";

const BUDGET: Budget = { kind: "extra node starts", limit: 2 };

function loading(sandbox: Sandbox, object: string): Run {
  return {
    args: ["prog", "loadall", object, `${BPFFS}/p`],
    reset: () => sandbox.sh(`rm -rf ${BPFFS}/p`),
    outcome() {
      const lines = sandbox.pins().map((name) => `prog show pinned ${BPFFS}/${name}\n`);
      const { stdout } = sandbox.bpftool("batch file -", { input: lines.slice(1).join("") });
      const tags = stdout.match(/name \w+ +tag \w+/g);
      if (!tags) throw new Error("no program was pinned");
      return tags.join();
    },
  };
}

/** Each program asks for the offsets of three members of a task. */
function programs(sandbox: Sandbox, count: number): string {
  const lines = [
    "struct task_struct { int pid, tgid, prio; } __attribute__((preserve_access_index));",
    "#define AT(member) __builtin_preserve_field_info(((struct task_struct *)task)->member, 0)",
    ...Array.from(
      { length: count },
      (_, i) => `__attribute__((section("raw_tp"))) int p${i}(void *task)
        { return AT(pid) + AT(tgid) + AT(prio) + ${i}; }`,
    ),
  ];
  sandbox.file("many.c", lines.join("\n"));
  sandbox.sh("clang-19 -O2 -g --target=bpf -c many.c");
  return sandbox.file("many.o");
}

export default [
  {
    name: "load",
    title: () => "`prog loadall` of a CO-RE object (libbpf-tools' runqlat)",
    budget: BUDGET,
    prepare: (sandbox) =>
      loading(sandbox, libbpfToolsObjects().find((it) => basename(it).startsWith("runqlat")) ?? ""),
  },
  {
    name: "load-many",
    title: (scale) => `\`prog loadall\` of ${20 * scale} CO-RE programs`,
    budget: BUDGET,
    prepare: (sandbox, scale) => loading(sandbox, programs(sandbox, 20 * scale)),
  },
  {
    name: "object-check",
    title: (scale) => `\`object check\` of ${50 * scale} objects, against \`prog loadall\` of each`,
    budget: { kind: "speedup", limit: 1 },
    prepare(sandbox, scale) {
      const loadable = libbpfToolsObjects().filter(
        (it, index) =>
          sandbox.bpftool(`prog loadall ${it} ${BPFFS}/o${index}`).status === 0 &&
          sandbox.tsbpf(`object check ${it}`).status === 0,
      );
      const objects = Array.from(
        { length: 50 * scale },
        (_, i) => loadable[i % loadable.length] as string,
      );
      const batch = objects.map((it, index) => `prog loadall ${it} ${BPFFS}/o${index}\n`);
      return {
        args: ["object", "check", ...objects],
        bpftool: ["batch", "file", sandbox.file("loads", batch.join(""))],
        reset: () => sandbox.sh(`rm -rf ${BPFFS}/o*`),
        outcome: () => "",
      };
    },
  },
] satisfies Workload[];
