import { fixture } from "../../test/support/fixtures";
import { BPFTOOL, INSTALLED_TSBPF } from "../../test/support/paths";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Run, Workload } from "../workload";

const ENTRIES = 1_000_000;
const CONNECTIONS = `pinned ${BPFFS}/m/conns`;

const entries = (scale: number): string => `${(ENTRIES * scale).toLocaleString("en")} entries`;
const tsbpf = (...args: string[]): string[] => [process.execPath, INSTALLED_TSBPF, ...args];

/** Connection N comes from 10.0.0.0 + N, and has N packets. */
function fill(sandbox: Sandbox, scale: number): void {
  const count = ENTRIES * scale;
  sandbox.ok(
    `prog loadall ${fixture("maps/readable")} ${BPFFS}/p pinmaps ${BPFFS}/m resize conns ${count}`,
  );
  const packet = sandbox.file("packet", Buffer.alloc(64));
  sandbox.bpftoolOk(
    `prog run pinned ${BPFFS}/p/count_each_connection data_in ${packet} repeat ${count}`,
  );
}

function againstJq(name: string, title: string, words: string[], filter: string): Workload {
  return {
    name,
    title: (scale) => `${title} against bpftool with jq, ${entries(scale)}`,
    budget: { kind: "speedup", limit: 40 },
    comparesOnce: true,
    prepare(sandbox, scale): Run {
      fill(sandbox, scale);
      const theirs = ["sh", "-c", `${BPFTOOL} -j map dump ${CONNECTIONS} | jq -c '${filter}'`];
      const ours = tsbpf("--ndjson", "map", "dump", ...CONNECTIONS.split(" "), ...words);
      return {
        args: "",
        commands: { ours, theirs },
        outcome: (text) => `${text.match(/"packets":\d+/g)}`,
        streams: true,
      };
    },
  };
}

export default [
  againstJq(
    "map-where",
    "A selective `where`",
    ["where", "saddr in 10.0.0.0/24 and dport == 443 and packets > 10"],
    ".[] | select(.formatted | .key.saddr % 16777216 == 10 and .key.dport == 47873 and .value.packets > 10)",
  ),
  againstJq(
    "map-sort",
    "`sort bytes desc limit 10`",
    ["sort", "bytes", "desc", "limit", "10"],
    "sort_by(-.formatted.value.bytes) | .[:10][]",
  ),
  {
    name: "map-human",
    title: (scale) => `\`--human map dump\` against a plain one, ${entries(scale)}`,
    budget: { kind: "speedup", limit: 5 },
    comparesOnce: true,
    prepare(sandbox, scale): Run {
      fill(sandbox, scale);
      const dump = `map dump ${CONNECTIONS}`;
      return {
        args: `--human ${dump}`,
        bpftool: dump,
        outcome: (text) => `${text.split("curl").length}`,
        streams: true,
      };
    },
  },
  {
    name: "map-diff",
    title: (scale) =>
      `\`map diff\` of a file and a map against tsbpf's \`map count\`, ${entries(scale)}`,
    budget: { kind: "speedup", limit: 1 / 6 },
    prepare(sandbox, scale): Run {
      fill(sandbox, scale);
      sandbox.ok(`map save ${CONNECTIONS} file saved`);
      const map = CONNECTIONS.split(" ");
      const commands = {
        ours: tsbpf("map", "diff", "file", "saved", ...map),
        theirs: tsbpf("map", "count", ...map),
      };
      const expected = ["no entries differ\n", `${ENTRIES * scale}\n`];
      return {
        args: "",
        commands,
        outcome: (text) => (expected.includes(text) ? "as expected" : text),
      };
    },
  },
] satisfies Workload[];
