// kernels: 6.12 (6.1)

import { readFileSync, writeFileSync } from "node:fs";
import { Profiler } from "../../src/program/profiler";
import { Program } from "../../src/program/program";
import { BPFFS, compare, expect, fixture, KERNEL, test, until } from "../support/harness";
import { load, watch } from "./support";

function run(sandbox, program, repeat = 1) {
  return sandbox.bpftoolJson(`prog run ${program} data_in - repeat ${repeat}`, {
    input: Buffer.alloc(20),
  });
}

function start(sandbox, line) {
  const child = sandbox.spawn([...sandbox.tsbpfCommand, ...line.split(" ")]);
  return { child, seen: watch(child) };
}

function withSysctl(name, value, action) {
  const path = `/proc/sys/${name}`;
  const before = readFileSync(path);
  writeFileSync(path, String(value));
  try {
    action();
  } finally {
    writeFileSync(path, before);
  }
}

const UNMOUNT_TRACEFS = "umount -l /sys/kernel/debug /sys/kernel/tracing";

test("prog tracelog mounts tracefs, and Ctrl-C ends its wait with valid JSON", async ({
  sandbox,
}) => {
  const program = load(sandbox, "printk")("say");
  sandbox.sh(UNMOUNT_TRACEFS);
  const refused = sandbox.tsbpf("-n -j prog tracelog");
  expect(refused.status).toBe(255);
  expect(JSON.parse(refused.stdout)[0].error).toContain("--nomount");

  const { child, seen } = start(sandbox, "-j prog tracelog");
  run(sandbox, program, 2);
  await until(() => seen.stdout.split("20 bytes").length === 3);
  child.kill("SIGINT");
  expect(await seen.ended).toEqual({ status: 0, signal: null });
  expect(JSON.parse(seen.stdout).filter((line) => line.includes("20 bytes"))).toEqual(
    Array(2).fill(expect.stringContaining('bpf_trace_printk: 20 bytes "quoted" \x1b[31m\n')),
  );
  expect(sandbox.sh("stat -fc %T /sys/kernel/tracing")).toBe("tracefs\n");
});

test("prog tracelog prints lines as they come, and ends a batch at a signal", async ({
  sandbox,
}) => {
  const program = load(sandbox, "printk")("say");
  const { child, seen } = start(
    sandbox,
    `batch file ${sandbox.file("batch", "prog tracelog\nversion\n")}`,
  );
  for (const count of [1, 2]) {
    run(sandbox, program);
    await until(() => seen.stdout.split(' bytes "quoted" \\x1b[31m\n').length === count + 1);
  }
  child.kill("SIGTERM");
  expect(await seen.ended).toEqual({ status: null, signal: "SIGTERM" });
  expect(seen.stdout).not.toContain("tsbpf v");
});

test("prog tracelog stdout says which kernel it needs", ({ sandbox }) => {
  const { status, stderr } = sandbox.tsbpf(
    `prog tracelog stdout ${load(sandbox, "printk")("say")}`,
  );
  expect([status, stderr]).toEqual([255, expect.stringContaining("Linux 6.17")]);
});

test("prog profile counts a program's runs and their time, and leaves nothing", async ({
  sandbox,
}) => {
  const program = load(sandbox, "verdicts");
  // A listing fails while a link is half made, and then only shows fewer.
  const links = () => sandbox.bpftool("link show").stdout.match(/^\d+: tracing/gm) ?? [];
  const { child, seen } = start(sandbox, `-j prog profile ${program("spin")} task_clock cpu_clock`);
  await until(() => seen.stdout || links().length === 2);
  let elapsed = 0;
  for (const cpu of [0, 1]) {
    const line = `taskset -c ${cpu} $BPFTOOL -j prog run ${program("spin")} data_in - repeat 500`;
    elapsed += 500 * JSON.parse(sandbox.sh(line, { input: Buffer.alloc(20) })).duration;
  }
  run(sandbox, program("xdp_verdict"));
  child.kill("SIGINT");
  expect(await seen.ended).toEqual({ status: 0, signal: null });

  const readings = JSON.parse(seen.stdout);
  expect(readings.map((it) => `${it.metric} ${it.run_cnt}`)).toEqual([
    "cpu_clock 1000",
    "task_clock 1000",
  ]);
  const { helpers } = sandbox.bpftoolJson("feature probe");
  const hasTimes = helpers.raw_tracepoint_available_helpers.includes("bpf_perf_event_read_value");
  for (const { value, enabled, running } of readings) {
    // The kernel's own timing of the runs includes the profiler's work.
    expect(value).toBeLessThan(elapsed * 1.1);
    expect(value).toBeGreaterThan(elapsed / 20);
    expect(running).toBe(enabled);
    expect(enabled > 0).toBe(hasTimes);
  }
  await until(() => links().length === 0);
});

test("the profiler still counts where it may not read a counter's times", ({ sandbox }) => {
  const selector = load(sandbox, "verdicts")("spin");
  using program = Program.pinned(sandbox.outside(selector.replace("pinned ", "")));
  using profiler = new Profiler(program, ["cpu_clock"], false);
  const elapsed = 500 * run(sandbox, selector, 500).duration;
  const [{ value, ...rest }] = profiler.read();
  expect(rest).toEqual({
    metric: "cpu_clock",
    run_cnt: 500n,
    enabled: 0n,
    running: 0n,
    value_scaled: value,
  });
  expect(value).toBeLessThan(elapsed * 1.1);
  expect(value).toBeGreaterThan(elapsed / 20);
});

test("prog profile stops after its duration, and names a counter that is missing", ({
  sandbox,
}) => {
  const program = load(sandbox, "verdicts")("spin");
  const input = `prog profile ${program} duration 1 cpu_clock\nprog profile ${program} cycles\n`;
  const { status, stdout, stderr } = sandbox.tsbpf("batch file -", { input });
  expect(stdout).toMatch(/^\n {17}0 run_cnt +\n {17}0 cpu_clock +\n$/);
  expect(stderr).toContain("no counter for cycles");
  expect(stderr).toContain("Error: failed to create event cycles on cpu 0\n");
  expect(status).toBe(255);
});

test("prog dump xlated spells arena casts and kfuncs as bpftool does", ({ sandbox, skip }) => {
  if (KERNEL === "6.1") skip("arenas need Linux 6.9");
  const { stdout } = compare(
    sandbox,
    `prog dump xlated ${load(sandbox, "arena-casts")("arena_casts")}`,
  );
  expect(stdout).toMatch(/call bpf_arena_alloc_pages#.*addr_space_cast/s);
});

test("prog dump does without addresses that the kernel hides", ({ sandbox }) => {
  const program = load(sandbox, "calls")("calls");
  withSysctl("kernel/kptr_restrict", 2, () => {
    expect(compare(sandbox, `prog dump xlated ${program}`).stdout).toContain("#0x0\n");
    expect(sandbox.tsbpf(`prog dump jited ${program}`).stderr).toContain("kptr_restrict");
  });
});

test("feature probe unprivileged finds what such users may do", ({ sandbox }) => {
  withSysctl("kernel/unprivileged_bpf_disabled", 0, () => {
    // The kernel lets anyone load a cgroup_skb program, but bpftool judges it by a stale errno.
    const select = (text) => text.replace(/^.*cgroup_skb.*\n(\t.*\n)*/gm, "");
    const { stdout } = compare(sandbox, "feature probe unprivileged", { select });
    expect(stdout).toContain("program_type cgroup_skb is available");
    expect(stdout).toContain("program_type socket_filter is available");
    expect(stdout).toContain("program_type kprobe is NOT available");
  });
});

test("prog profile says that runs by tail call are not counted", ({ sandbox }) => {
  sandbox.bpftoolOk(`prog loadall ${fixture("load/tail-calls")} ${BPFFS} pinmaps ${BPFFS}`);
  const input = ["caller", "callee"].map(
    (name) => `prog profile pinned ${BPFFS}/${name} duration 0 cpu_clock`,
  );
  const records = sandbox
    .ok("--ndjson batch file -", { input: input.join("\n") })
    .trim()
    .split("\n");
  const warned = records.map((line) => /tail call through 'stages'/.test(JSON.parse(line).notes));
  expect(warned).toEqual([false, true]);
});
