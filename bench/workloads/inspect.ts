import { maskDifferences } from "../../test/support/compare";
import { fixture } from "../../test/support/fixtures";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Run, Workload } from "../workload";

const UPDATES = 100_000;

/** `copies` programs of the same name, which one command then dumps. */
function dump(sandbox: Sandbox, object: string, name: string, copies: number): Run {
  for (let copy = 0; copy < copies; copy++) {
    sandbox.bpftoolOk(`prog loadall ${fixture(object)} ${BPFFS}/${copy}`);
  }
  const selector = copies === 1 ? `pinned ${BPFFS}/0/${name}` : `name ${name}`;
  return { args: `prog dump xlated ${selector}` };
}

function updates(sandbox: Sandbox, count: number): Run {
  const map = `pinned ${BPFFS}/map`;
  sandbox.bpftoolOk(`map create ${BPFFS}/map type hash key 4 value 4 entries ${count} name map`);
  const lines = Array.from({ length: count }, (_, i) => {
    const bytes = `${i & 255} ${(i >> 8) & 255} ${i >> 16} 0`;
    return `map update ${map} key ${bytes} value ${bytes}\n`;
  });
  return { args: `batch file ${sandbox.file("updates", lines.join(""))}`, streams: true };
}

export default [
  {
    name: "xlated",
    title: () => "`prog dump xlated`, a small program",
    budget: { kind: "speedup", limit: 1.3 },
    prepare: (sandbox) => dump(sandbox, "basic", "count_packets_by_length", 1),
  },
  {
    name: "xlated-long",
    title: (scale) => `\`prog dump xlated\`, ${(30_000 * scale).toLocaleString("en")} instructions`,
    budget: { kind: "speedup", limit: 1.3 },
    prepare: (sandbox, scale) => dump(sandbox, "long-program", "long_program", scale),
  },
  {
    name: "feature",
    title: () => "`feature probe`",
    budget: { kind: "extra node starts", limit: 3 },
    prepare: () => ({
      args: "feature probe",
      outcome: (stdout) => maskDifferences("feature probe", stdout),
    }),
  },
  {
    name: "batch",
    title: (scale) =>
      `\`batch file\`, ${(UPDATES * scale).toLocaleString("en")} \`map update\` lines`,
    budget: { kind: "speedup", limit: 1.3 },
    prepare: (sandbox, scale) => updates(sandbox, UPDATES * scale),
  },
] satisfies Workload[];
