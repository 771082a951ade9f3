import { onlyRecords } from "../../test/support/compare";
import { fixture } from "../../test/support/fixtures";
import { hold } from "../../test/support/hold";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Run, Workload } from "../workload";

const FDS_PER_PROCESS = 1000;
const grouped = (count: number): string => count.toLocaleString("en");

/** Runs lines such as `prog load ...` in one bpftool. */
function batch(sandbox: Sandbox, count: number, line: (index: number) => string): void {
  const lines = Array.from({ length: count }, (_, index) => `${line(index)}\n`);
  // bpftool's batch can fail at the end of a file whose commands all succeeded.
  sandbox.bpftool(["batch", "file", sandbox.file("setup", lines.join(""))]);
}

/** Lists everything, and compares the first and last of what the sandbox has pinned. */
function listing(sandbox: Sandbox, args: string, noun: string, pins: readonly string[]): Run {
  const ids = pins.map((pin) => sandbox.bpftoolJson(`${noun} show pinned ${BPFFS}/${pin}`).id);
  return { args, outcome: (stdout) => onlyRecords(stdout, ids) };
}

async function fewPrograms(
  sandbox: Sandbox,
  objects: number,
  processes: number,
  files: number,
): Promise<Run> {
  batch(sandbox, objects, (index) => `prog loadall ${fixture("basic")} ${BPFFS}/${index}`);
  await hold(sandbox, [`${BPFFS}/0/drop`], { processes, files });
  return listing(sandbox, "prog show --json", "prog", ["0/drop", "1/count_packets_by_length"]);
}

export default [
  {
    name: "start",
    title: (scale) => `\`prog show --json\`, ${4 * scale} programs, with \`pids\``,
    budget: { kind: "node starts", limit: 1.6 },
    prepare: (sandbox, scale) => fewPrograms(sandbox, 2 * scale, 1, 0),
  },
  {
    name: "pids",
    comparesPids: true,
    title: (scale) => `\`prog show --json\`, ${grouped(100_000 * scale)} open fds on the machine`,
    budget: { kind: "extra node starts", limit: 2 },
    prepare: (sandbox, scale) => fewPrograms(sandbox, 2, 100 * scale, FDS_PER_PROCESS),
  },
  {
    name: "prog-show",
    comparesPids: true,
    title: (scale) => `\`-j prog show\`, ${grouped(2000 * scale)} programs`,
    budget: { kind: "speedup", limit: 1.3 },
    prepare(sandbox, scale) {
      const objects = 1000 * scale;
      batch(sandbox, objects, (index) => `prog loadall ${fixture("basic")} ${BPFFS}/${index}`);
      const pins = ["0/drop", `${objects - 1}/count_packets_by_length`];
      return listing(sandbox, "-j prog show", "prog", pins);
    },
  },
  {
    name: "map-show",
    comparesPids: true,
    title: (scale) => `\`map show\`, ${grouped(2000 * scale)} maps`,
    budget: { kind: "speedup", limit: 1.3 },
    prepare(sandbox, scale) {
      const maps = 2000 * scale;
      const shape = "type hash key 4 value 8 entries 16";
      batch(sandbox, maps, (index) => `map create ${BPFFS}/${index} ${shape} name map_${index}`);
      return listing(sandbox, "map show", "map", ["0", `${maps - 1}`]);
    },
  },
] satisfies Workload[];
