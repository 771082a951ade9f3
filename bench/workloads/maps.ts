import { join } from "node:path";
import { makeProject } from "../../test/library/support";
import { fixture } from "../../test/support/fixtures";
import { REFERENCE, ROOT, TSBPF } from "../../test/support/paths";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Run, Workload } from "../workload";

const ENTRIES = 1_000_000;
const RECORDS = 10_000_000;

const PROGRAMS = join(ROOT, "bench/programs");
export const grouped = (count: number): string => count.toLocaleString("en");

/** The command line of a program on tsbpf's library. */
export function buildWithLibrary(sandbox: Sandbox, name: string): string[] {
  makeProject(sandbox);
  sandbox.sh(`${ROOT}/node_modules/.bin/esbuild ${PROGRAMS}/${name}.ts --format=cjs --target=node20 \\
    --log-level=warning --outfile=${name}.cjs`);
  return [process.execPath, `${name}.cjs`];
}

export function buildWithLibbpf(sandbox: Sandbox, name: string): string {
  const libraries = `${REFERENCE}/usr/lib/*/libbpf.a -l:libelf.so.1 -l:libz.so.1`;
  sandbox.sh(
    `clang-19 -O2 -I${REFERENCE}/usr/include ${PROGRAMS}/${name}.c ${libraries} -o ${name}`,
  );
  return sandbox.file(name);
}

export function runProgram(sandbox: Sandbox, name: string, times: number): void {
  const packet = sandbox.file("packet", Buffer.alloc(64));
  sandbox.bpftoolOk(`prog run pinned ${BPFFS}/p/${name} data_in ${packet} repeat ${times}`);
}

/** Fills one map of flows, with 16-byte keys and 24-byte values, and gives its path. */
export function filledMap(sandbox: Sandbox, name: string, entries: number): string {
  const pins = `${BPFFS}/p pinmaps ${BPFFS}/m`;
  sandbox.ok(`prog loadall ${fixture("maps/flows")} ${pins} resize ${name} ${entries}`);
  runProgram(sandbox, "fill", entries);
  return `${BPFFS}/m/${name}`;
}

function dump(name: string, map: string, flag: string, kind: string): Workload {
  return {
    name,
    title: (scale) => `\`${flag}map dump\`, ${grouped(ENTRIES * scale)} ${kind} entries`,
    budget: { kind: "speedup", limit: 11 },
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

/** The program that fills the ring, and the most room that one of its records takes. */
interface Producer {
  readonly program: string;
  readonly span: number;
}

function ring(sandbox: Sandbox, scale: number, { program, span }: Producer): Run {
  // Larger scales stop at a full ring of 1 GiB.
  const bytes = Math.min(2 ** 30, 2 ** Math.ceil(Math.log2(RECORDS * scale * span)));
  const records = ringRecords(scale, span);
  sandbox.ok(
    `prog loadall ${fixture("maps/events")} ${BPFFS}/p pinmaps ${BPFFS}/m resize ring ${bytes}`,
  );
  const args = [`${BPFFS}/m/ring`, String(records)];
  return {
    args: "",
    commands: {
      ours: [...buildWithLibrary(sandbox, "ring-reader"), ...args],
      theirs: [buildWithLibbpf(sandbox, "ring-reader"), ...args],
    },
    reset: () => runProgram(sandbox, program, records),
  };
}

function ringRecords(scale: number, span: number): number {
  return Math.min(RECORDS * scale, Math.floor(2 ** 30 / span) - 1);
}

function ringReader(name: string, kind: string, limit: number, producer: Producer): Workload {
  return {
    name,
    title: (scale) =>
      `Library against C on libbpf: ${grouped(ringRecords(scale, producer.span))} ring-buffer records ${kind}`,
    budget: { kind: "speedup", limit },
    prepare: (sandbox, scale) => ring(sandbox, scale, producer),
  };
}

export default [
  dump("map-dump-json", "typed", "-j ", "typed"),
  dump("map-dump-plain", "typed", "", "typed"),
  dump("map-dump-per-cpu", "per_cpu", "-j ", "per-CPU"),
  dump("map-dump-untyped", "untyped", "", "untyped"),
  {
    name: "map-restore",
    title: (scale) =>
      `\`map restore\` against a batch of updates, ${grouped(ENTRIES * scale)} entries`,
    budget: { kind: "speedup", limit: 20 },
    prepare: restore,
  },
  ringReader("ring-buffer", "of one length", 1 / 2, { program: "quietly", span: 24 }),
  ringReader("ring-buffer-mixed", "of mixed lengths", 1 / 3, { program: "mixed", span: 40 }),
] satisfies Workload[];
