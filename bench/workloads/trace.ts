import { fixture } from "../../test/support/fixtures";
import { INSTALLED_TSBPF } from "../../test/support/paths";
import { BPFFS } from "../../test/support/sandbox";
import type { Workload } from "../workload";
import { filledMap, runProgram } from "./maps";

const EVENTS = 1_000_000;
const RECORD_SPAN = 48;

export default [
  {
    name: "trace",
    title: (scale) =>
      `\`--ndjson trace\` of ${(EVENTS * scale).toLocaleString("en")} waiting events against tsbpf's \`-j map dump\` of as many entries`,
    budget: { kind: "speedup", limit: 1 / 4 },
    comparesOnce: true,
    prepare(sandbox, scale) {
      const count = EVENTS * scale;
      const map = filledMap(sandbox, "typed", count);
      const object = fixture("trace/flood");
      const size = `resize ring ${2 ** Math.ceil(Math.log2(count * RECORD_SPAN))}`;
      sandbox.sh(`rm ${BPFFS}/p/fill`);
      sandbox.ok(`prog loadall ${object} ${BPFFS}/p pinmaps ${BPFFS}/flood ${size}`);
      const ring = `map name ring pinned ${BPFFS}/flood/ring`;
      const tsbpf = (line: string): string[] => [
        process.execPath,
        INSTALLED_TSBPF,
        ...line.split(" "),
      ];
      const ours = tsbpf(
        `--ndjson trace ${object} ${size} ${ring} attach fill dev lo count ${count}`,
      );
      // Whatever the last run has left goes first.
      const reset = (): void => {
        sandbox.ok(`--ndjson trace ${object} ${size} ${ring} attach fill dev lo duration 0.01`, {
          stdio: "ignore",
        });
        runProgram(sandbox, "fill", count);
      };
      return {
        args: "",
        commands: { ours, theirs: tsbpf(`-j map dump pinned ${map}`) },
        reset,
        outcome: (text) => `${text.split('"last_seen"').length}`,
      };
    },
  },
] satisfies Workload[];
