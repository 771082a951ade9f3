import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { fixture } from "../../test/support/fixtures";
import { REFERENCE, ROOT, TSBPF } from "../../test/support/paths";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Run, Workload } from "../workload";

const ENTRIES = 1_000_000;
const RECORDS = 10_000_000;
const RECORD_SPAN = 24;
const PROGRAMS = join(ROOT, "bench/programs");
const grouped = (count: number): string => count.toLocaleString("en");

function buildWithLibbpf(sandbox: Sandbox, name: string): string {
  const libraries = `${REFERENCE}/usr/lib/*/libbpf.a -l:libelf.so.1 -l:libz.so.1`;
  sandbox.sh(
    `clang-19 -O2 -I${REFERENCE}/usr/include ${PROGRAMS}/${name}.c ${libraries} -o ${name}`,
  );
  return sandbox.file(name);
}

function runProgram(sandbox: Sandbox, name: string, times: number): void {
  const packet = sandbox.file("packet", Buffer.alloc(64));
  sandbox.bpftoolOk(`prog run pinned ${BPFFS}/p/${name} data_in ${packet} repeat ${times}`);
}

/** Fills one map of flows, with 16-byte keys and 24-byte values, and gives its path. */
function filledMap(sandbox: Sandbox, name: string, entries: number): string {
  const pins = `${BPFFS}/p pinmaps ${BPFFS}/m`;
  sandbox.ok(`prog loadall ${fixture("maps/flows")} ${pins} resize ${name} ${entries}`);
  runProgram(sandbox, "fill", entries);
  return `${BPFFS}/m/${name}`;
}

function dump(
  name: string,
  map: string,
  flag: string,
  kind: string,
  must: number,
  aim: number,
): Workload {
  return {
    name,
    title: (scale) => `\`${flag}map dump\`, ${grouped(ENTRIES * scale)} ${kind} entries`,
    goal: { kind: "speedup", must, aim },
    prepare(sandbox, scale) {
      const path = filledMap(sandbox, map, ENTRIES * scale);
      const command = [buildWithLibbpf(sandbox, "batch-calls"), path];
      const floor = { title: "the batch calls alone", command };
      return { args: `${flag}map dump pinned ${path}`, floor, streams: true };
    },
  };
}

function restore(sandbox: Sandbox, scale: number): Run {
  const map = `pinned ${filledMap(sandbox, "untyped", ENTRIES * scale)}`;
  const dumped = `'${process.execPath}' ${TSBPF} map dump ${map}`;
  sandbox.ok(`map save ${map} file saved`);
  // An entry is five lines: "key:", the key, "value:", and the value on two.
  sandbox.sh(`${dumped} | grep -v '^Found' | paste - - - - - | tr -d : |
    sed 's#key#map update ${map} key hex#; s#value#value hex#' > updates`);
  return {
    args: `map restore ${map} file saved`,
    bpftool: "batch file updates",
    reset: () => sandbox.ok(`map clear ${map}`),
    outcome: () => sandbox.sh(`${dumped} | paste - - - - - | sort | cksum`),
    streams: true,
  };
}

function ring(sandbox: Sandbox, scale: number): Run {
  // Larger scales stop at a full ring of 1 GiB.
  const bytes = Math.min(2 ** 30, 2 ** Math.ceil(Math.log2(RECORDS * scale * RECORD_SPAN)));
  const records = ringRecords(scale);
  sandbox.ok(
    `prog loadall ${fixture("maps/events")} ${BPFFS}/p pinmaps ${BPFFS}/m resize ring ${bytes}`,
  );
  symlinkSync(join(ROOT, "node_modules"), sandbox.file("node_modules"));
  sandbox.sh(`node_modules/.bin/esbuild ${PROGRAMS}/ring-reader.ts --bundle --platform=node \\
    --target=node20 --external:koffi --log-level=warning --outfile=dist/ring-reader.cjs`);
  const args = [`${BPFFS}/m/ring`, String(records)];
  return {
    args: "",
    commands: {
      ours: [process.execPath, "dist/ring-reader.cjs", ...args],
      theirs: [buildWithLibbpf(sandbox, "ring-reader"), ...args],
    },
    reset: () => runProgram(sandbox, "quietly", records),
  };
}

function ringRecords(scale: number): number {
  return Math.min(RECORDS * scale, Math.floor(2 ** 30 / RECORD_SPAN) - 1);
}

export default [
  dump("map-dump-json", "typed", "-j ", "typed", 6, 11),
  dump("map-dump-plain", "typed", "", "typed", 20, 40),
  dump("map-dump-per-cpu", "per_cpu", "-j ", "per-CPU", 6, 11),
  dump("map-dump-untyped", "untyped", "", "untyped", 6, 11),
  {
    name: "map-restore",
    title: (scale) =>
      `\`map restore\` against a batch of updates, ${grouped(ENTRIES * scale)} entries`,
    goal: { kind: "speedup", must: 10, aim: 25 },
    prepare: restore,
  },
  {
    name: "ring-buffer",
    title: (scale) =>
      `Library against C on libbpf: ${grouped(ringRecords(scale))} waiting ring-buffer records`,
    goal: { kind: "speedup", must: 0.5 },
    prepare: ring,
  },
] satisfies Workload[];
