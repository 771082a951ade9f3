import { line } from "../maps/support";
import { example, expect, fixture, nativeFixture, test } from "../support/harness";
import { libbpfToolsObjects } from "../support/real-objects";

function traced(sandbox, tool, type, words, command) {
  const object = libbpfToolsObjects().find((path) => path.endsWith(`/${tool}.bpf.o`));
  const typed = `type events=${type} types ${fixture("trace/tool-events")}`;
  return sandbox
    .json([...line(`trace ${object} ${typed} ${words} --`), ...command])
    .map(({ value }) => value);
}

test("the objects of execsnoop, opensnoop and tcpconnect print what the test causes", ({
  sandbox,
}) => {
  expect(
    traced(sandbox, "execsnoop", "exec_event", "where 'pid == $pid'", [
      "/bin/true",
      "one",
      "two words",
    ]),
  ).toMatchObject([
    { comm: "true", retval: 0, args_count: 3, args: ["/bin/true", "one", "two words"] },
  ]);
  const opens = `set targ_tgid=$pid set targ_uid=0xffffffff where 'fname == "/no/such/file"'`;
  expect(
    traced(sandbox, "opensnoop", "open_event", opens, [
      "bash",
      "-c",
      "exec 2>&-; : < /no/such/file; true",
    ]),
  ).toMatchObject([{ comm: "bash", ret: -2 }]);
  const connect = ["bash", "-c", "exec 2>&-; : > /dev/tcp/127.0.0.9/8080; true"];
  expect(
    traced(sandbox, "tcpconnect", "connect_event", "set filter_pid=$pid", connect),
  ).toMatchObject([{ task: "bash", daddr_v4: "127.0.0.9", dport: 8080 }]);
});

test("the example profiler finds the busy function of a command that has ended, and kernel functions", ({
  sandbox,
}) => {
  const profile = `trace ${example("profiler")} attach sample perf_event cpu_clock frequency 99`;
  const lines = sandbox
    .ok(`${profile} pid $pid folded -- ${nativeFixture("trace/busy")}`)
    .trimEnd()
    .split("\n");
  const total = (some) => some.reduce((sum, it) => sum + Number(it.split(" ").at(-1)), 0);
  expect(total(lines.filter((it) => /^busy[^;]*;.*main;burn_cycles[ ;]/.test(it)))).toBeGreaterThan(
    total(lines) / 2,
  );
  const everywhere = sandbox.ok(
    `${profile} show counts -- dd if=/dev/zero of=/dev/null bs=64k count=20000 status=none`,
  );
  expect(everywhere).toMatch(
    /^tgid=\d+ comm=dd value=\d+\n {2}user_stack_id:\n( {4}.*\n)+ {2}kernel_stack_id:\n( {4}.*\n)* {4}vfs_read\n/m,
  );
});

test("target kernel gives fentry its function, and printk adds the trace pipe", ({ sandbox }) => {
  const words = `trace ${fixture("trace/calls")} target kernel security_inode_mkdir set target_pid=$pid printk -- mkdir made`;
  expect(sandbox.ok(words)).toMatch(/mkdir-(\d+) .*called by \1\n/);
});
