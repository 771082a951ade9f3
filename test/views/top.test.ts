// kernels: 6.1
// Run statistics are a switch for the whole machine, so top runs only in guests.
import { readFileSync } from "node:fs";
import { BPFFS, expect, test, until } from "../support/harness";
import { loadFixture, pinned } from "../support/network";
import { AWKWARD, AWKWARD_SHOWN, background, holdAwkwardly, terminal } from "./support";

const sysctl = () => readFileSync("/proc/sys/kernel/bpf_stats_enabled", "utf8");

function run(sandbox, program, times) {
  const packet = sandbox.file("packet", Buffer.alloc(64));
  sandbox.bpftoolOk(`prog run ${pinned(program)} data_in ${packet} repeat ${times}`);
}

test("top counts a known number of runs, with statistics on only meanwhile", async ({
  sandbox,
}) => {
  const idOf = loadFixture(sandbox, "basic");
  const pid = await holdAwkwardly(sandbox, [`${BPFFS}/drop`]);
  run(sandbox, "drop", 500);
  const top = background(sandbox, "-j top interval 0.2 sort total");
  await top.printed('"programs"');
  run(sandbox, "drop", 12345);
  const lateId = loadFixture(sandbox, "basic", "late")("drop");
  run(sandbox, "late/drop", 77);
  expect(sysctl()).toBe("0\n");
  await top.printed('"total_runs":77,');
  const { status, stdout, stderr } = await top.stop();
  expect([status, stderr]).toEqual([0, ""]);
  run(sandbox, "drop", 500);

  const samples = JSON.parse(stdout);
  const rowsOf = (id) =>
    samples.flatMap(({ seconds, programs }) =>
      programs.filter((it) => it.id === id).map((it) => ({ ...it, seconds })),
    );
  const sum = (id, member) => rowsOf(id).reduce((total, it) => total + it[member], 0);
  const kernel = sandbox.bpftoolJson(`prog show ${pinned("drop")}`);
  expect([sum(kernel.id, "runs"), kernel.run_cnt, sum(lateId, "runs")]).toEqual([12345, 12345, 77]);
  expect(sum(kernel.id, "run_time_ns")).toBe(kernel.run_time_ns);

  const busy = rowsOf(kernel.id).find((it) => it.runs > 0);
  expect(busy.runs_per_second / (busy.runs / busy.seconds)).toBeCloseTo(1);
  expect(busy.ns_per_run).toBeCloseTo(busy.run_time_ns / busy.runs, 0);
  expect(busy.cpu_percent).toBeCloseTo(busy.run_time_ns / busy.seconds / 1e7);
  expect(busy.pids).toEqual([{ pid, comm: AWKWARD }]);
  const last = samples.at(-1).programs;
  expect(last.slice(0, 2).map((it) => it.id)).toEqual([kernel.id, lateId]);
  expect(last.find((it) => it.id === idOf("count_packets_by_length"))).toMatchObject({
    type: "xdp",
    name: "count_packets_by_length",
    runs: 0,
    ns_per_run: null,
  });
});

test("a program that is reached by a tail call is not shown as idle", ({ sandbox }) => {
  const id = loadFixture(sandbox, "pods")("last_stage");
  sandbox.bpftoolOk(`map update ${pinned("stages")} key 2 0 0 0 value id ${id}`);
  const [{ programs }] = sandbox.json("top interval 0.01 count 1");
  const marked = programs.filter((it) => it.counted_in_caller).map((it) => it.name);
  expect(marked).toContain("last_stage");
  expect(marked).not.toContain("first_stage");
  const text = sandbox.ok("batch file -", { input: "top interval 0.01 count 1\nmetrics\n" });
  expect(text).toMatch(/last_stage +caller /);
  expect(text).toContain(`tsbpf_program_counted_in_caller_info{id="${id}",`);
});

test("top on a terminal redraws, sorts, fits the window and always restores it", async ({
  sandbox,
}) => {
  loadFixture(sandbox, "basic");
  loadFixture(sandbox, "hooks", "idle");
  await holdAwkwardly(sandbox, [`${BPFFS}/drop`]);
  const tty = await terminal(sandbox, 130, 12);
  const modes = () => ({
    tmux: tty.state("#{alternate_on} #{cursor_flag} #{wrap_flag}"),
    stty: sandbox.sh(`stty -g -F ${tty.state("#{pane_tty}")}`),
  });
  const untouched = modes();
  const checked = sandbox.tsbpfCommand.join(" ");
  const start = async (command = `${checked} top interval 0.3`) => {
    tty.type(`clear; sh -c 'echo $$ >pid; exec ${command}'`);
    await tty.shows(/\*CPU%/);
    expect(modes().tmux).toBe("1 0 0");
    return Number(readFileSync(sandbox.file("pid"), "utf8"));
  };
  const endsWith = async (status) => {
    await until(() => tty.state("#{alternate_on} #{pane_current_command}") === "0 bash");
    tty.type("echo status $?");
    await tty.shows(new RegExp(`status ${status}$`, "m"));
    expect(modes()).toEqual(untouched);
  };

  await start();
  run(sandbox, "drop", 4321);
  tty.press("o");
  const [, row] = await tty.shows(/\*TOTAL.*\n(.* drop .* 4321 .*█.*)\n/);
  expect(row).toContain(AWKWARD_SHOWN);
  expect(tty.screen().match(/RUNS\/S/g)).toHaveLength(1);
  tty.press("n");
  await tty.shows(/\[1-9 of \d+\]\n.*\*NAME.*\n.* cgroups .*\n.* connect6 /);
  tty.press("End");
  await tty.shows(/ xdp_pass .*\nq quit/);
  tty.resize(50, 6);
  tty.press("Home");
  await tty.shows(
    /^.*\n +ID +\*NAME +RUNS\/S +TIME\/RUN +CPU%\n.* cgroups .*\n.*\n.*\nq quit.*\n$/,
  );
  tty.resize(130, 12);
  tty.press("C-z");
  await tty.shows(/Stopped/);
  expect(modes()).toEqual(untouched);
  tty.type("fg");
  await tty.shows(/\*NAME/);
  tty.press("q");
  await endsWith(0);

  process.kill(await start(), "SIGTERM");
  await endsWith(0);

  // The first of these two ends by its count, and leaves its sample behind as a table.
  sandbox.file("twice", "top count 1 interval 0.1 sort id\ntop interval 0.3\n");
  process.kill(await start(`${checked} batch file twice`), "SIGALRM");
  await endsWith(128 + 14);
  const table = tty.scrollback();
  expect(table).toMatch(/ID +TYPE +NAME +RUNS\/S +NS\/RUN +CPU% +TOTAL +HELD BY\n/);
  expect(/ xdp +drop +0 +- +0\.00 +0 +(.*)\(\d+\)\n/.exec(table)[1]).toBe(AWKWARD_SHOWN);

  // Without the check for leaked fds, which needs one itself.
  sandbox.sh(`prlimit --pid ${await start("$TSBPF top interval 0.3")} --nofile=3`);
  await endsWith(255);
  expect(tty.screen()).toContain("Error: can't collect run statistics: Too many open files");
});
