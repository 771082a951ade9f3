import { readdirSync } from "node:fs";
import { cpus, release } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { ROOT } from "../test/support/paths";
import { reference } from "../test/support/reference";
import { BUDGET_HEAD, budgetRow, GROWTH_HEAD, growthRow } from "./report";
import { measureRow, type Settings } from "./row";
import type { Workload } from "./workload";

const USAGE = `Usage: npm run bench -- [NAME...] [--scale N] [--rounds N] [--cpu] [--list]
  NAME        only the row of that name, or else those whose names start so
  --scale N   how tsbpf's time grows at N times the size, for the rows that have one
  --rounds N  how often each tool is timed
  --cpu       user and system time in place of the wall clock, for a busy machine
  --list      the names of the rows`;

function allWorkloads(): Workload[] {
  return readdirSync(join(ROOT, "bench/workloads"))
    .sort()
    .flatMap((file) => require(`./workloads/${file.replace(/\.ts$/, "")}.ts`).default ?? []);
}

function count(option: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${option} needs a whole number, not '${text}'`);
  return Number(text);
}

function choose(names: readonly string[]): Workload[] {
  const all = allWorkloads();
  if (names.length === 0) return all;
  return names.flatMap((name) => {
    const exact = all.filter((it) => it.name === name);
    const chosen = exact.length > 0 ? exact : all.filter((it) => it.name.startsWith(name));
    if (chosen.length === 0) throw new Error(`no row is named '${name}'`);
    return chosen;
  });
}

/** Prints a row, and says whether it met its budget. */
async function report(workload: Workload, scale: number, settings: Settings): Promise<boolean> {
  try {
    const row = await measureRow(workload, 1, settings);
    const { text, met } =
      scale > 1
        ? growthRow(workload, scale, row, await measureRow(workload, scale, settings))
        : budgetRow(workload, row);
    console.log(text);
    return met;
  } catch (error) {
    console.error(`${workload.name}: ${(error as Error).message}`);
    return false;
  }
}

async function main(): Promise<void> {
  const [text, flag] = [{ type: "string" }, { type: "boolean" }] as const;
  const options = { scale: text, rounds: text, cpu: flag, list: flag };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const workloads = choose(positionals);
  if (values.list) {
    for (const it of workloads) console.log(`${it.name.padEnd(24)} ${it.title(1)}`);
    return;
  }
  const scale = count("scale", values.scale) ?? 1;
  const clock = values.cpu ? "cpu" : "wall";
  const settings = { clock, rounds: count("rounds", values.rounds), alone: scale > 1 } as const;
  const machine = `${cpus().length} × ${cpus()[0]?.model}, Linux ${release()}, Node ${process.version}`;
  console.log(`${machine}, bpftool v7.${reference().minor}; medians of ${clock} time\n`);
  console.log(scale > 1 ? GROWTH_HEAD : BUDGET_HEAD);
  for (const workload of workloads) {
    if (scale > 1 && workload.title(scale) === workload.title(1)) continue;
    if (!(await report(workload, scale, settings))) process.exitCode = 1;
  }
}

main().catch((error: Error) => {
  console.error(`${error.message}\n${USAGE}`);
  process.exitCode = 2;
});
