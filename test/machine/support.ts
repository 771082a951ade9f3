import { test as base } from "../support/harness";
import { buildPods } from "../support/pods";
import { Sandbox } from "../support/sandbox";

/** Its sandbox has a pid namespace of its own. With `node`, it has the test node in it. */
export const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  async sandbox({}, use) {
    const sandbox = await Sandbox.open();
    await sandbox.isolateProcesses();
    await use(sandbox);
    await sandbox.close();
  },
  async node({ sandbox }, use) {
    await use(await buildPods(sandbox));
  },
});

/** The findings about these objects, since the machine may have others'. `objects` are like `map:3`. */
export function findingsOn(sandbox, ...objects) {
  const { stdout, status } = sandbox.tsbpf("-j doctor");
  const findings = JSON.parse(stdout).filter(({ kind, id }) => objects.includes(`${kind}:${id}`));
  return { findings, status };
}

/** Runs a remedy as it was printed, in the plainest shell. */
export function applyRemedy(sandbox, remedy) {
  return sandbox.run(["sh", "-c", `tsbpf() { "$TSBPF" "$@"; }\n${remedy}`]);
}

export function isLoaded(sandbox, noun, id) {
  return sandbox.bpftool(`${noun} show id ${id}`).status === 0;
}

/** The chains of an explanation as text. */
export function chainTexts({ chains }) {
  return chains.map((chain) => chain.map(({ text }) => text).join(" <- ")).sort();
}

/** Runs commands in one process, and gives their JSON. */
export function answers(sandbox, ...lines) {
  return sandbox
    .json(["batch", "file", sandbox.file("commands", lines.join("\n"))])
    .map(({ output }) => output);
}

/** Ends a PacketTrace, and gives what it has seen. */
export async function eventsOf(trace) {
  const events = [];
  for await (const batch of trace.batches({ signal: AbortSignal.abort() })) events.push(...batch);
  return events;
}
