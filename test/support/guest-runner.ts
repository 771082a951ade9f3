// Runs bundled test files in a guest, with vitest's runner alone: its server, its transforms and a
// worker per file would take minutes under emulation.
import { writeSync } from "node:fs";
import { startTests } from "@vitest/runner";
import { getNames, getTasks } from "@vitest/runner/utils";
import { checkForLeakedFds } from "./leaked-fds";
import { ROOT } from "./paths";

const TIMEOUT_MS = 300_000;
const STATES = { pass: "passed", fail: "failed" };

/** `loaders` imports each file, by its path from the project's root. */
export async function runFiles(loaders, pattern) {
  const namePattern = pattern === undefined ? undefined : new RegExp(pattern);
  const config = {
    root: ROOT,
    setupFiles: [],
    testNamePattern: namePattern,
    passWithNoTests: false,
    sequence: { hooks: "stack", setupFiles: "list" },
    maxConcurrency: 1,
    testTimeout: TIMEOUT_MS,
    hookTimeout: TIMEOUT_MS,
    retry: 0,
    tags: [],
  };
  // `expect` and `vi` look here for the state of the worker that they usually run in.
  const worker = { config, environment: { name: "node" }, providedContext: {}, current: undefined };
  Object.assign(globalThis, { __vitest_worker__: worker });

  const reported = new Set();
  const runner = {
    config,
    async importFile(path) {
      checkForLeakedFds();
      await loaders[path.slice(ROOT.length + 1)]();
    },
    onBeforeRunTask(test) {
      worker.current = test;
    },
    onAfterRunTask(test) {
      reported.add(test);
      report(test);
    },
  };
  for (const path of Object.keys(loaders)) {
    const files = await startTests([`${ROOT}/${path}`], runner);
    for (const task of getTasks(files)) {
      // Left over: tests that never started, and files and suites that failed as a whole.
      if (reported.has(task)) continue;
      const chosen = !namePattern || namePattern.test(getNames(task).slice(1).join(" "));
      if (task.type === "test" ? chosen : task.result?.errors?.length) report(task);
    }
  }
  process.exit(0);
}

function report(task) {
  const { state, note, errors = [], duration = 0 } = task.result ?? {};
  const result = {
    file: task.file.name,
    name: getNames(task).slice(1).join(" > "),
    state: STATES[state] ?? "skipped",
    // A write of more than the pipe holds would be cut, and the line with it.
    detail: (note ?? errors.map(describeError).join("\n")).slice(0, 8000),
    milliseconds: duration,
  };
  writeSync(1, `@result ${JSON.stringify(result)}\n`);
}

function describeError({ stack, message, diff }) {
  return [stack ?? message, diff].filter(Boolean).join("\n");
}
