import { readFileSync } from "node:fs";
import type { Sandbox } from "../test/support/sandbox";

export type CommandLine = readonly string[];

/** Seconds by the wall clock, or of user and system time together. */
export type Clock = "wall" | "cpu";

const TIME_LIMIT_MS = 30 * 60_000;
const SLOW_READER = "{ sleep 2; dd bs=512 of=/dev/null status=none; }";

/** Runs `script` with the command as its arguments. Gives its standard error. */
function inBash(sandbox: Sandbox, script: string, command: CommandLine): string {
  const argv = ["bash", "-o", "pipefail", "-c", script, "bash", ...command];
  const { status, stderr } = sandbox.run(argv, { timeout: TIME_LIMIT_MS });
  if (status !== 0) throw new Error(`${command.join(" ")} exited with ${status}\n${stderr}`);
  return stderr;
}

/** One whole process with its output discarded, timed from inside the sandbox. */
export function seconds(sandbox: Sandbox, command: CommandLine, clock: Clock): number {
  const report = inBash(sandbox, `TIMEFORMAT='%3R %3U %3S'; time "$@" > /dev/null`, command);
  const [wall = 0, user = 0, system = 0] = report.trim().split(/\s/).slice(-3).map(Number);
  return Math.max(clock === "wall" ? wall : user + system, 0.001);
}

/** Peak resident memory in MB, with the output going to `file`, or else to a slow reader. */
export function peakMemory(sandbox: Sandbox, command: CommandLine, file?: string): number {
  const report = sandbox.file("peak-memory");
  const destination = file ? `> '${file}'` : `| ${SLOW_READER}`;
  inBash(sandbox, `/usr/bin/time -f %M -o '${report}' "$@" ${destination}`, command);
  return (Number(readFileSync(report, "utf8")) * 1024) / 1e6;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? 0) + (sorted[Math.ceil(middle)] ?? 0)) / 2;
}
