import { BPFFS, expect, fixture, test } from "../support/harness";
import { loadExample, pinned, runOrder, tsbpfAll, veth } from "../support/network";

/** A command line that runs tsbpf with only these capabilities. */
function withOnly(capabilities, line) {
  const set = ["-all", ...capabilities.map((it) => `+${it}`)].join(",");
  return `setpriv --bounding-set=${set} --inh-caps=-all "$TSBPF" ${line}`;
}

const limited = (sandbox, capabilities, line) =>
  sandbox.run(["sh", "-c", withOnly(capabilities, line)]);

/** The capabilities that a refusal names. */
function named({ status, stdout, stderr }) {
  expect(status).not.toBe(0);
  return [...new Set((stdout + stderr).match(/CAP_[A-Z_]+/g))];
}

test("CAP_BPF and CAP_NET_ADMIN are enough to load and attach a network program", ({ sandbox }) => {
  const hook = `${sandbox.cgroup()} egress ${pinned("p1")}`;
  const succeed = (line) =>
    expect(limited(sandbox, ["bpf", "net_admin"], line)).toMatchObject({ status: 0, stderr: "" });
  succeed(loadExample("cgroup-order"));
  succeed(`cgroup attach ${hook}`);
  expect(runOrder(sandbox, sandbox.cgroup())).toBe(1);
  succeed(`cgroup detach ${hook}`);
  expect(runOrder(sandbox, sandbox.cgroup())).toBeUndefined();
});

test.for([
  { has: ["net_admin", "perfmon"], missing: "CAP_BPF", line: () => loadExample("devices") },
  { has: ["bpf", "perfmon"], missing: "CAP_NET_ADMIN", line: () => loadExample("devices") },
  {
    has: ["bpf", "net_admin"],
    missing: "CAP_PERFMON",
    line: () => `prog load ${fixture("network-tracing")} ${BPFFS}/p`,
  },
])("a load refused for want of $missing names it", ({ has, missing, line }, { sandbox }) => {
  expect(named(limited(sandbox, has, line()))).toEqual([missing]);
  expect(sandbox.pins()).toEqual([]);
});

test("an attachment refused for want of CAP_NET_ADMIN names it", ({ sandbox }) => {
  veth(sandbox, "a");
  sandbox.ok(loadExample("xdp"));
  sandbox.ok(loadExample("socket-storage"));
  for (const line of [
    `cgroup attach ${sandbox.cgroup()} egress ${pinned("count_sent")}`,
    `net attach xdp ${pinned("pass")} dev a0`,
  ]) {
    expect(named(limited(sandbox, ["bpf"], line)), line).toEqual(["CAP_NET_ADMIN"]);
  }
});

test("on a terminal, a refused listing names the capability too", ({ sandbox }) => {
  const onTerminal = (capabilities, line) =>
    named(sandbox.run(["script", "-qec", withOnly(capabilities, line), "/dev/null"]));
  expect(onTerminal(["bpf", "net_admin", "perfmon"], "prog show")).toEqual(["CAP_SYS_ADMIN"]);
  expect(onTerminal(["bpf", "perfmon"], "net show")).toEqual(["CAP_NET_ADMIN"]);
  expect(onTerminal(["bpf", "perfmon"], `cgroup show ${sandbox.cgroup()}`)).toEqual([
    "CAP_NET_ADMIN",
  ]);
});

test("net show without CAP_SYS_ADMIN lists devices, and says what it leaves out", ({ sandbox }) => {
  veth(sandbox, "a");
  tsbpfAll(sandbox, loadExample("xdp"), `net attach xdp ${pinned("pass")} dev a0`);
  expect(limited(sandbox, ["net_admin"], "net show")).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^a0\(\d+\) driver id \d+$/m),
    stderr: "tsbpf: netfilter programs are not listed without CAP_SYS_ADMIN\n",
  });
});
