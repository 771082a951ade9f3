import { basename } from "node:path";
import { libbpfToolsObjects } from "../../test/support/real-objects";
import { BPFFS } from "../../test/support/sandbox";
import type { Workload } from "../workload";

const coreLoad: Workload = {
  name: "load",
  title: () => "`prog loadall` of a CO-RE object (libbpf-tools' runqlat)",
  goal: { kind: "extra node starts", must: 1.5, aim: 1 },
  prepare(sandbox) {
    const object = libbpfToolsObjects().find((path) => basename(path).startsWith("runqlat")) ?? "";
    const pinned = (name: string) => sandbox.bpftoolJson(`prog show pinned ${BPFFS}/${name}`);
    return {
      args: ["prog", "loadall", object, `${BPFFS}/p`],
      reset: () => sandbox.sh(`rm -rf ${BPFFS}/p`),
      outcome: () =>
        sandbox
          .pins()
          .slice(1)
          .map((name) => `${name} ${pinned(name).tag}`)
          .join(),
    };
  },
};

export default [coreLoad];
