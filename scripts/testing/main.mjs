// Runs the tests on the host and in the guests, side by side. Arguments choose files by path.
import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { availableParallelism, release, tmpdir } from "node:os";
import { join } from "node:path";
import { GUESTS } from "../guest/kernels.mjs";
import { niceness } from "../guest/machine.mjs";
import { prepareGuestTests, runGuestTests } from "../guest/tests.mjs";
import { root } from "../shell.mjs";
import { testFiles } from "./files.mjs";
import { summarize } from "./summary.mjs";

async function runOnHost(filters) {
  const started = Date.now();
  const scratch = fs.mkdtempSync(join(tmpdir(), "tsbpf-results-"));
  const results = join(scratch, "host.json");
  const reporters = ["--reporter=default", "--reporter=./scripts/testing/reporter.mjs"];
  const command = [process.execPath, "node_modules/vitest/vitest.mjs", "run", "--passWithNoTests"];
  const vitest = spawn("nice", [niceness("host"), ...command, ...reporters, ...filters], {
    cwd: root,
    stdio: "inherit",
    env: { ...process.env, TSBPF_RESULTS: results, CI: "1" },
  });
  const [status] = await once(vitest, "exit");
  const tests = fs.existsSync(results) ? JSON.parse(fs.readFileSync(results, "utf8")) : [];
  fs.rmSync(scratch, { recursive: true });
  return { kernel: `${release()} (host)`, tests, status, milliseconds: Date.now() - started };
}

/** A guest that waits for a core still spends time on its timers, so no more run at once than there are cores. */
async function runInTurn(jobs) {
  const waiting = jobs.toSorted((a, b) => b.files.length - a.files.length);
  const runs = new Map();
  const lane = async () => {
    for (let job = waiting.shift(); job; job = waiting.shift())
      runs.set(job, await runGuestTests(job.kernel, job.files));
  };
  await Promise.all(Array.from({ length: availableParallelism() }, lane));
  return jobs.map((job) => runs.get(job));
}

const hostOnly = process.argv.includes("--host");
const filters = process.argv.slice(2).filter((it) => it !== "--host");
const jobs = (hostOnly ? [] : GUESTS)
  .map((kernel) => ({ kernel, files: testFiles(kernel, filters) }))
  .filter(({ files }) => files.length > 0);
const onHost = runOnHost(filters);
if (jobs.length > 0) prepareGuestTests(jobs.flatMap(({ files }) => files));
const runs = (await Promise.all([onHost, runInTurn(jobs)])).flat();
process.exitCode = summarize(runs, { everyKernel: !hostOnly }) ? 0 : 1;
