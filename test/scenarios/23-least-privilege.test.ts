import { BPFFS, expect, fixture, test } from "../support/harness";
import { loadExample, pinned, runOrder, veth } from "../support/network";

/** Runs tsbpf with only these capabilities. */
function limited(sandbox, capabilities, line) {
  const set = ["-all", ...capabilities.map((it) => `+${it}`)].join(",");
  const setpriv = ["setpriv", `--bounding-set=${set}`, "--inh-caps=-all"];
  return sandbox.run([...setpriv, ...sandbox.tsbpfCommand, ...line.split(" ")]);
}

/** The capabilities that a refusal names. */
function named({ status, stderr }) {
  expect(status).not.toBe(0);
  return [...new Set(stderr.match(/CAP_[A-Z_]+/g))];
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
  { has: ["bpf", "net_admin", "perfmon"], missing: "CAP_SYS_ADMIN", line: () => "prog show" },
])("a refusal for want of $missing names it", ({ has, missing, line }, { sandbox }) => {
  expect(named(limited(sandbox, has, line()))).toEqual([missing]);
  expect(sandbox.pins()).toEqual([]);
});

test("attaching and listing name the capability that they lack", ({ sandbox }) => {
  veth(sandbox, "a");
  sandbox.ok(loadExample("xdp"));
  sandbox.ok(loadExample("socket-storage"));
  const cgroup = sandbox.cgroup();
  const attach = `cgroup attach ${cgroup} egress ${pinned("count_sent")}`;
  const xdp = `net attach xdp ${pinned("pass")} dev a0`;
  for (const line of [attach, xdp, `cgroup show ${cgroup}`, "net show"]) {
    expect(named(limited(sandbox, ["bpf"], line)), line).toEqual(["CAP_NET_ADMIN"]);
  }
  sandbox.ok(attach);
  const listing = limited(sandbox, ["bpf", "net_admin"], `cgroup show ${cgroup}`);
  expect(named(listing)).toEqual(["CAP_SYS_ADMIN"]);
});
