import { pcapHeader, pcapRecord } from "../../src/packet";
import { compileSource, fixture } from "../../test/support/fixtures";
import { INSTALLED_TSBPF } from "../../test/support/paths";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Workload } from "../workload";
import { buildWithLibbpf, buildWithLibrary, filledMap, grouped } from "./maps";

const CALLS = 2_000_000;
const PACKETS = 500_000;
const BPF_F_MMAPABLE = 1024;

function passingProgram(sandbox: Sandbox): string {
  const object = compileSource(
    sandbox,
    "pass",
    'SEC("xdp") int pass(void *ctx) { return XDP_PASS; }',
  );
  sandbox.ok(`prog load ${object} ${BPFFS}/pass`);
  return `${BPFFS}/pass`;
}

function subjectOf(sandbox: Sandbox, call: string): string {
  if (call === "run") return passingProgram(sandbox);
  if (call !== "element") return filledMap(sandbox, "typed", 1000);
  sandbox.ok(
    `map create ${BPFFS}/array type array key 4 value 24 entries 1000 name array flags ${BPF_F_MMAPABLE}`,
  );
  return `${BPFFS}/array`;
}

/** `times` is the budget, in times C's `call`. */
function againstC(kind: string, what: string, call: string, times: number): Workload {
  return {
    name: `library-${kind}`,
    title: (scale) => `Library against C on libbpf: ${grouped(CALLS * scale)} times ${what}`,
    budget: { kind: "speedup", limit: 1 / times },
    prepare(sandbox, scale) {
      const [path, count] = [subjectOf(sandbox, call), `${CALLS * scale}`];
      const own = kind === "global" ? fixture("maps/flows") : path;
      const ours = [...buildWithLibrary(sandbox, "library-calls"), kind, own, count];
      return {
        args: "",
        commands: { ours, theirs: [buildWithLibbpf(sandbox, "library-calls"), call, path, count] },
      };
    },
  };
}

export default [
  againstC("update", "`BpfMap.update`", "update", 2),
  againstC("lookup", "`BpfMap.lookup`", "lookup", 2),
  againstC("set", "`TypedMap.set`", "update", 3),
  againstC("get", "`TypedMap.get`", "lookup", 3),
  againstC("run", "`program.run`", "run", 2.5),
  againstC("global", "`getGlobal`", "element", 1),
  againstC("element", "a lookup in a mappable array", "element", 1),
  {
    name: "run-capture",
    title: (scale) => `\`prog run ... pcap\` against C's runs, ${grouped(PACKETS * scale)} packets`,
    budget: { kind: "speedup", limit: 1 / 4 },
    prepare(sandbox, scale) {
      const [program, count] = [passingProgram(sandbox), PACKETS * scale];
      const record = pcapRecord({ frame: Buffer.alloc(64), truncated: false });
      sandbox.file(
        "capture",
        Buffer.concat([pcapHeader(), Buffer.alloc(count * record.length, record)]),
      );
      const ours = [
        process.execPath,
        INSTALLED_TSBPF,
        ...`prog run pinned ${program} data_in capture pcap`.split(" "),
      ];
      return {
        args: "",
        commands: {
          ours,
          theirs: [buildWithLibbpf(sandbox, "library-calls"), "run", program, `${count}`],
        },
        outcome: (text) => `${!text || text.endsWith(`XDP_PASS: ${count}\n`)}`,
        streams: true,
      };
    },
  },
] satisfies Workload[];
