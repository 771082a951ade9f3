// The other ways to print and to give many entries, each against tsbpf's quickest.

import { fixture } from "../../test/support/fixtures";
import { INSTALLED_TSBPF } from "../../test/support/paths";
import { BPFFS } from "../../test/support/sandbox";
import type { Workload } from "../workload";
import { filledMap, grouped, runProgram } from "./maps";

const ENTRIES = 1_000_000;
const UPDATES = 100_000;
const RECORD_SPAN = 48;
const TWICE = { kind: "speedup", limit: 1 / 2 } as const;

const tsbpf = (line: string): string[] => [process.execPath, INSTALLED_TSBPF, ...line.split(" ")];

function table(flag: string): Workload {
  return {
    name: `map-dump-${flag}`,
    title: (scale) =>
      `\`--${flag} map dump\` against tsbpf's \`--human\`, ${grouped(ENTRIES * scale)} entries`,
    budget: TWICE,
    comparesOnce: true,
    prepare(sandbox, scale) {
      const dump = `map dump pinned ${filledMap(sandbox, "typed", ENTRIES * scale)}`;
      const commands = { ours: tsbpf(`--${flag} ${dump}`), theirs: tsbpf(`--human ${dump}`) };
      return { args: "", commands, outcome: (text) => `${text.split("\n").length}`, streams: true };
    },
  };
}

export default [
  table("csv"),
  table("table"),
  {
    name: "event-pipe",
    title: (scale) =>
      `\`--ndjson map event_pipe ... type\` of ${grouped(ENTRIES * scale)} records against tsbpf's \`-j map dump\``,
    budget: TWICE,
    comparesOnce: true,
    prepare(sandbox, scale) {
      const count = ENTRIES * scale;
      const map = filledMap(sandbox, "typed", count);
      const size = `resize ring ${2 ** Math.ceil(Math.log2(count * RECORD_SPAN))}`;
      sandbox.sh(`rm ${BPFFS}/p/fill`);
      sandbox.ok(
        `prog loadall ${fixture("trace/flood")} ${BPFFS}/p pinmaps ${BPFFS}/flood ${size}`,
      );
      const pipe = `--ndjson map event_pipe pinned ${BPFFS}/flood/ring type flow types ${fixture("trace/flood")}`;
      const reset = (): void => {
        sandbox.ok(`${pipe} duration 0.01`, { stdio: "ignore" });
        runProgram(sandbox, "fill", count);
      };
      const commands = {
        ours: tsbpf(`${pipe} count ${count}`),
        theirs: tsbpf(`-j map dump pinned ${map}`),
      };
      return {
        args: "",
        commands,
        reset,
        outcome: (text) => `${text.split('"last_seen"').length}`,
      };
    },
  },
  {
    name: "batch-typed",
    title: (scale) =>
      `A batch of ${grouped(UPDATES * scale)} updates in JSON against tsbpf's in bytes`,
    budget: TWICE,
    prepare(sandbox, scale) {
      const count = UPDATES * scale;
      const map = `pinned ${filledMap(sandbox, "typed", count)}`;
      const lines = (entry: (n: number) => string): string =>
        Array.from({ length: count }, (_, n) => `map update ${map} ${entry(n)}\n`).join("");
      const bytes = (...words: number[]): string =>
        Buffer.from(Uint32Array.from(words).buffer).join(" ");
      const key = (n: number): string =>
        JSON.stringify({
          source: n,
          destination: 7,
          source_port: 80,
          destination_port: 0,
          protocol: 6,
        });
      sandbox.file(
        "typed",
        lines((n) => `key json '${key(n)}' value json '{"packets":${n},"bytes":2,"last_seen":3}'`),
      );
      sandbox.file(
        "bytes",
        lines((n) => `key ${bytes(n, 7, 80, 6)} value ${bytes(n, 0, 2, 0, 3, 0)}`),
      );
      return {
        args: "",
        commands: { ours: tsbpf("batch file typed"), theirs: tsbpf("batch file bytes") },
        reset: () => sandbox.ok(`map clear ${map}`),
        outcome: () => sandbox.sh(`$TSBPF --csv map dump ${map} | sort | cksum`),
      };
    },
  },
] satisfies Workload[];
