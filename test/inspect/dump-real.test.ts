import { basename } from "node:path";
import { maskDifferences } from "../support/compare";
import { BPFFS, expect, test } from "../support/harness";
import { libbpfToolsObjects, xdpToolsObjects } from "../support/real-objects";
import { batchOf } from "./support";

/** bpftool's output for a batch, whose last line and status say nothing of the commands. */
function both(sandbox, options, lines) {
  const args = `${options} ${batchOf(sandbox, lines)}`;
  const commandsOnly = (text) =>
    text.replace(/processed \d+ commands\n$|,\{\s*"error": ?"reading batch file failed.*\s*\}/, "");
  return [commandsOnly(sandbox.ok(args)), commandsOnly(sandbox.bpftool(args).stdout)];
}

/** Compares line by line, since a diff of megabytes would take minutes. */
function expectSame(actual, expected, mode) {
  if (actual === expected) return;
  const [ours, theirs] = [actual, expected].map((text) => text.split(/(?<=\n|\},)/));
  const at = Math.max(0, theirs.findIndex((line, i) => line !== ours[i]) - 3);
  expect(ours.slice(at, at + 8), mode).toEqual(theirs.slice(at, at + 8));
  expect(actual.length, mode).toBe(expected.length);
}

test("dump xlated equals bpftool's for every real program that loads, in each mode", ({
  sandbox,
}) => {
  const objects = [...xdpToolsObjects(), ...libbpfToolsObjects()];
  const loads = objects.map(
    (path) =>
      `$BPFTOOL prog loadall ${path} ${BPFFS}/real_${basename(path).replace(/\W/g, "_")} || true`,
  );
  sandbox.sh(loads.join("\n"));
  const pins = sandbox.pins().filter((pin) => /^real_.*\//.test(pin));
  expect(pins.length).toBeGreaterThan(100);
  // bpftool spends a quarter of a second on the whole symbol table for each program.
  sandbox.sh(`grep -E ' [tT] _*(bpf_[a-z]|.*_elem$|.*_map_|htab_)' /proc/kallsyms | grep -v __pfx_ > symbols
    mount --bind symbols /proc/kallsyms`);
  const dumps = (words) => pins.map((pin) => `prog dump xlated pinned ${BPFFS}/${pin} ${words}`);

  for (const [options, words] of [
    ["", ""],
    ["", "opcodes linum"],
    ["-j", ""],
    ["-p", "opcodes linum"],
  ]) {
    const [ours, theirs] = both(sandbox, options, dumps(words));
    expectSame(ours, theirs, `${options} ${words}`);
    expect(ours).not.toContain("call 0x");
  }

  // In a subprogram bpftool shows the first function's source, and it cuts a long call's row.
  const firstFunctionsSource = (graph) =>
    graph
      .replace(/cluster_1.*/s, (rest) => rest.replace(/^(\| )?(;.*\n)+/gm, "$1"))
      .replace(/(call pc\S{24}).*?(\\l\\\n|(?=\| |\}"|\\ \\ ))/g, "$1");
  const graphs = (text) => text.split(/^(?=digraph)/m);

  for (const words of ["visual", "visual opcodes linum"]) {
    const lines = dumps(words);
    const [ours, theirs] = both(sandbox, "", lines).map((text) =>
      graphs(maskDifferences(lines[0], text)),
    );
    expect(ours).toHaveLength(lines.length);
    for (const [i, graph] of ours.entries()) {
      const mask = graph.includes("cluster_1") ? firstFunctionsSource : String;
      expectSame(mask(graph), mask(theirs[i]), lines[i]);
    }
  }
});
