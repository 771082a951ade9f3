import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { maskDifferences } from "../test/support/compare";
import { BPFTOOL, INSTALLED_TSBPF } from "../test/support/paths";
import { Sandbox, words } from "../test/support/sandbox";
import { type Clock, type CommandLine, peakMemory, seconds } from "./measure";
import type { Run, Workload } from "./workload";

export interface Settings {
  readonly clock: Clock;
  /** By default, as many as fit in a few seconds. */
  readonly rounds: number | undefined;
  /** Times only tsbpf and its floor. bpftool still runs once, for its output. */
  readonly alone: boolean;
}

/** The seconds that each contestant took in one turn of all. */
export interface Round {
  readonly ours: number;
  readonly theirs: number;
  readonly node: number;
  readonly floor: number | undefined;
}

export interface Row {
  readonly rounds: readonly Round[];
  readonly floorTitle: string | undefined;
  /** In MB. `slowReader` is tsbpf's behind one. */
  readonly memory: { ours: number; theirs?: number; slowReader: number | undefined };
}

const SECONDS_PER_ROW = 10;
const MOST_ROUNDS = 41;
const FEWEST_ROUNDS = 3;

/** Sets a workload up, checks that both tools do the same, and times them in turn. */
export async function measureRow(
  workload: Workload,
  scale: number,
  { clock, rounds, alone }: Settings,
): Promise<Row> {
  const sandbox = await Sandbox.open();
  try {
    const run = await workload.prepare(sandbox, scale);
    const { ours, theirs } = run.commands ?? {
      ours: [process.execPath, INSTALLED_TSBPF, ...words(run.args)],
      theirs: [BPFTOOL, ...words(run.bpftool ?? run.args)],
    };
    const memory =
      scale > 1 && workload.comparesOnce
        ? memoryAlone(sandbox, run, ours)
        : checkAgreement(sandbox, run, ours, theirs);

    const node = [process.execPath, sandbox.file("empty.cjs", "")];
    const time = (command: CommandLine): number => {
      run.reset?.();
      return seconds(sandbox, command, clock);
    };
    const round = (): Round => ({
      theirs: alone ? Number.NaN : time(theirs),
      node: seconds(sandbox, node, clock),
      ours: time(ours),
      floor: run.floor ? time(run.floor.command) : undefined,
    });
    const started = performance.now();
    const measured = [round()];
    const count = rounds ?? roundsThatFit((performance.now() - started) / 1000);
    while (measured.length < count) measured.push(round());
    run.reset?.();
    const slowReader = run.streams ? peakMemory(sandbox, ours) : undefined;
    return { rounds: measured, floorTitle: run.floor?.title, memory: { ...memory, slowReader } };
  } finally {
    await sandbox.close();
  }
}

function roundsThatFit(roundSeconds: number): number {
  const fitting = Math.floor(SECONDS_PER_ROW / roundSeconds);
  return Math.min(Math.max(fitting, FEWEST_ROUNDS), MOST_ROUNDS);
}

function memoryAlone(sandbox: Sandbox, run: Run, ours: CommandLine): { ours: number } {
  run.reset?.();
  return { ours: peakMemory(sandbox, ours, "/dev/null") };
}

/** Runs each tool once, which also warms the caches. Gives their peak memory. */
function checkAgreement(
  sandbox: Sandbox,
  run: Run,
  ours: CommandLine,
  theirs: CommandLine,
): { ours: number; theirs: number } {
  const files = { ours: sandbox.file("tsbpf.out"), theirs: sandbox.file("bpftool.out") };
  const once = (command: CommandLine, file: string): number => {
    run.reset?.();
    const memory = peakMemory(sandbox, command, file);
    if (run.outcome) writeFileSync(file, run.outcome(readFileSync(file, "utf8")));
    return memory;
  };
  const memory = { theirs: once(theirs, files.theirs), ours: once(ours, files.ours) };

  // By cmp, since an output may be longer than a string can be.
  const agree = (): boolean => spawnSync("cmp", ["-s", files.ours, files.theirs]).status === 0;
  if (agree()) return memory;
  for (const file of Object.values(files)) {
    writeFileSync(file, maskDifferences(run.args, readFileSync(file, "utf8")));
  }
  if (agree()) return memory;
  throw new Error(firstDifference(readFileSync(files.ours), readFileSync(files.theirs)));
}

function firstDifference(ours: Buffer, theirs: Buffer): string {
  let at = 0;
  while (at < ours.length && ours[at] === theirs[at]) at++;
  const around = (text: Buffer): string =>
    JSON.stringify(text.toString("utf8", Math.max(at - 80, 0), at + 80));
  return `the outputs differ at byte ${at}\n  tsbpf:   ${around(ours)}\n  bpftool: ${around(theirs)}`;
}
