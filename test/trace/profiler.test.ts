import { example, expect, nativeFixture, test } from "../support/harness";

const profile = (event) =>
  `trace ${example("profiler")} attach sample perf_event ${event} frequency 199 pid $pid`;

test("the example profiler finds the busy function of a command that has ended", ({ sandbox }) => {
  const lines = sandbox
    .ok(`${profile("cpu_clock")} folded -- ${nativeFixture("trace/busy")}`)
    .trimEnd()
    .split("\n");
  const total = (some) => some.reduce((sum, it) => sum + Number(it.split(" ").at(-1)), 0);
  expect(total(lines.filter((it) => /^busy[^;]*;.*main;burn_cycles[ ;]/.test(it)))).toBeGreaterThan(
    total(lines) / 2,
  );
});

test("a map of counts and the stack map itself show kernel functions", ({ sandbox }) => {
  const text = sandbox.ok(
    `${profile("task_clock")} show counts show stacks -- dd if=/dev/zero of=/dev/null bs=64k count=200000 status=none`,
  );
  const [counts, stacks] = text.split(/^stacks:\n/m);
  expect(counts).toMatch(
    /^tgid=\d+ comm=dd value=\d+\n {2}user_stack_id:\n( {4}.*\n)+ {2}kernel_stack_id:\n( {4}.*\n)* {4}vfs_read\n/m,
  );
  expect(stacks).toMatch(/^key=\d+\n {2}value:\n( {4}.*\n)* {4}vfs_read\n/m);
});
