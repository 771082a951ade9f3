// kernels: 6.1

import { cpus } from "node:os";
import { BpfObject } from "../../src/index";
import { line } from "../maps/support";
import { example, expect, fixture, test, until } from "../support/harness";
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
    traced(sandbox, "opensnoop", "open_event", opens, ["bash", "-c", ": < /no/such/file; true"]),
  ).toMatchObject([{ comm: "bash", ret: -2 }]);
  const connect = ["bash", "-c", ": > /dev/tcp/127.0.0.9/8080; true"];
  expect(
    traced(sandbox, "tcpconnect", "connect_event", "set filter_pid=$pid", connect),
  ).toMatchObject([{ task: "bash", daddr: "127.0.0.9", dport: 8080 }]);
});

test("sampling without a pid has an event on every CPU", async () => {
  using instance = BpfObject.read(example("profiler")).load();
  const { links } = instance.attach("sample", {
    kind: "sampling",
    event: "cpu_clock",
    frequency: 99,
  });
  expect(links).toHaveLength(cpus().length);
  await until(() => instance.typedMap("counts").count() > 0);
  expect(() =>
    instance.attach("sample", { kind: "sampling", event: "cycles", frequency: 99 }),
  ).toThrow("cpu_clock works everywhere");
});

test("target kernel gives fentry its function, and printk adds the trace pipe", ({ sandbox }) => {
  const words = `trace ${fixture("trace/calls")} target kernel security_inode_mkdir set target_pid=$pid printk -- mkdir made`;
  expect(sandbox.ok(words)).toMatch(/mkdir-(\d+) .*called by \1\n/);
});

test("an object without a buffer prints its own bpf_printk lines unasked", ({ sandbox }) => {
  const words = `trace ${fixture("trace/calls")} target kernel security_inode_mkdir set target_pid=$pid -- mkdir made`;
  expect(sandbox.ok(words)).toMatch(/^called by \d+\n$/);
});
