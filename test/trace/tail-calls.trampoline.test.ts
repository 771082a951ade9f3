import { BPFFS, expect, fixture, test } from "../support/harness";

test("on Linux 7.1 nothing is loaded against a program that makes tail calls", ({ sandbox }) => {
  const [object, caller] = [fixture("trace/tail-caller"), `pinned ${BPFFS}/p/caller`];
  sandbox.sh(`$TSBPF prog loadall ${object} ${BPFFS}/p pinmaps ${BPFFS}/m
    $BPFTOOL net attach xdpgeneric ${caller} dev lo
    $BPFTOOL cgroup attach ${sandbox.cgroup()} egress pinned ${BPFFS}/p/simple`);
  const run = (words) => {
    const strace = "strace -f -o calls -e trace=bpf".split(" ");
    const result = sandbox.run([...strace, ...sandbox.tsbpfCommand, ...words.split(" ")]);
    const targeted = sandbox.sh("grep -cE 'attach_prog_fd=[1-9]' calls || true");
    expect(result.stderr).toContain("it makes tail calls, and on Linux 7.0 to 7.2.5");
    return { ...result, loads: Number(targeted) };
  };
  for (const words of [
    `net trace prog ${caller} duration 0.1`,
    `prog profile ${caller} duration 1 cpu_clock`,
    `prog verify ${object} only watcher target ${caller}`,
  ]) {
    const { status, loads } = run(words);
    expect([words, status === 0, loads]).toEqual([words, false, 0]);
  }
  const all = run("-j net trace duration 0.1");
  expect(all.stderr).toMatch(/caller \(id \d+\) cannot be traced.*tracing 1 program/s);
  expect([all.status, all.loads > 0]).toEqual([0, true]);
});
