import { dirname } from "node:path";

/**
 * Prints, per kernel, what ran and what was skipped, and says whether all is well. A run is
 * `{ kernel, tests, status, milliseconds }`, and a test `{ file, name, state, detail }`.
 * With `everyKernel`, a test that was skipped in all runs counts as failed.
 */
export function summarize(runs, { everyKernel = false, print = console.log } = {}) {
  const faults = [];
  for (const { kernel, tests, status, milliseconds } of runs) {
    const files = new Set(tests.map(({ file }) => file)).size;
    const seconds = Math.round(milliseconds / 1000);
    print(`\nKernel ${kernel}: ${tally(tests)} in ${files} files, ${seconds} s`);
    for (const test of inState(tests, "skipped")) {
      print(`  skipped ${title(test)}: ${test.detail || "no reason given"}`);
    }
    const failed = inState(tests, "failed");
    for (const test of failed) print(`  FAILED ${title(test)}${cause(test)}`);
    if (status !== 0 && failed.length === 0)
      faults.push(`the run on ${kernel} ended with status ${status}`);
  }

  const all = runs.flatMap(({ tests }) => tests);
  if (all.length === 0) faults.push("no test ran");
  if (everyKernel) faults.push(...neverRun(all).map((test) => `skipped on every kernel: ${test}`));
  print("");
  for (const fault of faults) print(`FAILED ${fault}`);
  print(tally(all, faults.length));
  return faults.length + inState(all, "failed").length === 0;
}

const title = ({ file, name }) => `${file} > ${name}`;
/** A service that runs the tests may keep only the end of their output. */
const cause = ({ detail }) => (detail ? `\n    ${detail.replace(/\s+/g, " ").slice(0, 400)}` : "");
const inState = (tests, state) => tests.filter((test) => test.state === state);

function tally(tests, otherFailures = 0) {
  const count = (state) => inState(tests, state).length;
  return `${count("passed")} passed, ${count("failed") + otherFailures} failed, ${count("skipped")} skipped`;
}

/** The files of one folder may share their tests. */
function neverRun(tests) {
  const identity = ({ file, name }) => `${dirname(file)} > ${name}`;
  const ran = new Set(tests.filter(({ state }) => state !== "skipped").map(identity));
  return [...new Set(tests.filter((test) => !ran.has(identity(test))).map(title))];
}
