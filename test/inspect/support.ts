import { BPFFS, fixture } from "../support/harness";

/** Loads a fixture with bpftool, and gives a function that makes the selector of one of its programs. */
export function load(sandbox, name, directory = name) {
  sandbox.bpftoolOk(`prog loadall ${fixture(name)} ${BPFFS}/${directory}`);
  return (program) => `pinned ${BPFFS}/${directory}/${program}`;
}

/** The arguments that run these lines as a batch. */
export function batchOf(sandbox, lines) {
  return `batch file ${sandbox.file("batch", `${lines.join("\n")}\n`)}`;
}

/** Collects a background process's output in `.stdout` and `.stderr`; `.ended` is how it ends. */
export function watch(child) {
  const seen = { stdout: "", stderr: "", ended: undefined };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      seen[stream] += text;
    });
  }
  seen.ended = new Promise((resolve) => {
    child.on("close", (status, signal) => resolve({ status, signal }));
  });
  return seen;
}
