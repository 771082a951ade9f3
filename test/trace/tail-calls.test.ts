// kernels: newest

import { BPFFS, expect, fixture, test } from "../support/harness";

// Debian no longer has the modules of those kernels, so this one goes by their names.
test("on Linux 7.0 to 7.2.5 nothing is loaded against a program that makes tail calls", ({
  sandbox,
}) => {
  const [object, caller] = [fixture("trace/tail-caller"), `pinned ${BPFFS}/p/caller`];
  sandbox.sh(`$TSBPF prog loadall ${object} ${BPFFS}/p pinmaps ${BPFFS}/m
    $BPFTOOL net attach xdpgeneric ${caller} dev lo
    $BPFTOOL cgroup attach ${sandbox.cgroup()} egress pinned ${BPFFS}/p/simple`);
  const run = (words, release = "7.2.5") => {
    const pretence = sandbox.file(
      "release.cjs",
      `Object.assign(require("os"), { release: () => "${release}", version: () => "" });`,
    );
    const [node, ...tsbpf] = sandbox.tsbpfCommand;
    const strace = "strace -f -o calls -e trace=bpf".split(" ");
    const result = sandbox.run([...strace, node, "-r", pretence, ...tsbpf, ...words.split(" ")]);
    const loads = Number(sandbox.sh("grep -cE 'attach_prog_fd=[1-9]' calls || true"));
    const isNamed = result.stderr.includes("it makes tail calls, and on Linux 7.0 to 7.2.5");
    return { ...result, loads, isNamed };
  };
  for (const words of [
    `net trace ${caller} duration 0.1`,
    `prog profile ${caller} duration 1 cpu_clock`,
    `prog verify ${object} only watcher target ${caller}`,
  ]) {
    const { status, loads, isNamed } = run(words);
    expect([words, status === 0, loads, isNamed]).toEqual([words, false, 0, true]);
  }
  const all = run("-j net trace duration 0.1", "7.0.0");
  expect(all.stderr).toMatch(/caller \(id \d+\) cannot be traced.*tracing 1 program/s);
  expect([all.status, all.loads > 0]).toEqual([0, true]);
  for (const release of ["6.19.9", "7.2.6"])
    expect(run("net trace duration 0.1", release).stderr).toContain("tracing 2 programs");
});
