// Two agents on one device.
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test } from "../support/harness";
import { loadFixture, pinned, tsbpfAll, veth } from "../support/network";

function prepare(sandbox) {
  veth(sandbox, "a");
  return loadFixture(sandbox, "orders");
}

const path = (sandbox) =>
  sandbox
    .json("net explain dev a0")
    .map((it) => `${it.hook} ${it.name ?? it.detail}${it.cannot_run ? " blocked" : ""}`);
const filters = (sandbox, side) =>
  JSON.parse(sandbox.sh(`tc -j filter show dev a0 ${side}`)).flatMap(({ pref, kind, options }) =>
    options ? `${pref} ${options.bpf_name ?? kind}` : [],
  );

test("before and after place a program, and what can never run is marked", ({ sandbox }) => {
  const idOf = prepare(sandbox);
  tsbpfAll(
    sandbox,
    `net attach tcx_ingress ${pinned("passes_or_drops")} dev a0`,
    `link create ${pinned("goes_on")} ${BPFFS}/link dev a0 before ${pinned("passes_or_drops")}`,
    `net attach tcx_ingress ${pinned("computes")} dev a0 after ${pinned("goes_on")}`,
    `net attach tc_ingress ${pinned("comes_late")} dev a0`,
  );
  const order = ["goes_on", "computes", "passes_or_drops"];
  expect(
    sandbox
      .bpftoolJson("net show dev a0")[0]
      .tc.slice(0, 3)
      .map(({ name }) => name),
  ).toEqual(order);
  expect(path(sandbox)).toEqual([
    ...order.map((it) => `tcx_ingress ${it}`),
    "tc clsact/ingress comes_late blocked",
  ]);
  expect(sandbox.ok("net explain dev a0")).toContain(
    "passes_or_drops before it ends every packet with drop or pass",
  );
  const findings = JSON.parse(sandbox.tsbpf("-j doctor").stdout);
  expect(findings.filter(({ check }) => check === "never_runs").map(({ id }) => id)).toContain(
    idOf("comes_late"),
  );

  for (const line of [
    `net attach tcx_egress ${pinned("goes_on")} dev a0`,
    `link create ${pinned("goes_on")} ${BPFFS}/x dev a0 tcx_egress`,
  ])
    expect(sandbox.tsbpf(`${line} after ${pinned("computes")}`).stderr).toMatch(
      /\(computes\) is not (attached there|on a0)/,
    );

  sandbox.ok("snapshot file before.tar");
  tsbpfAll(
    sandbox,
    `net detach tcx_ingress dev a0 ${pinned("computes")}`,
    `net attach tcx_ingress ${pinned("computes")} dev a0 prepend`,
  );
  expect(sandbox.tsbpf("diff before.tar").stdout).toContain(
    "on tcx_ingress a0: the order was goes_on, computes, passes_or_drops, and is computes, goes_on, passes_or_drops",
  );
});

test("a number that is no verdict skips the rest of tcx, and not the classic filters", ({
  sandbox,
}) => {
  prepare(sandbox);
  tsbpfAll(
    sandbox,
    ...["pipes", "passes_or_drops"].map((it) => `net attach tcx_ingress ${pinned(it)} dev a0`),
    `net attach tc_ingress ${pinned("comes_late")} dev a0`,
  );
  expect(path(sandbox)).toEqual([
    "tcx_ingress pipes",
    "tcx_ingress passes_or_drops blocked",
    "tc clsact/ingress comes_late",
  ]);
});

test("tc filters come and go beside another's, which are never touched", ({ sandbox }) => {
  prepare(sandbox);
  const attach = (name, more = "") =>
    sandbox.tsbpf(`net attach tc_ingress ${pinned(name)} dev a0 ${more}`);
  expect(attach("goes_on", "prio 5").status).toBe(0);
  sandbox.sh(`tc filter add dev a0 ingress pref 7 bpf da pinned ${BPFFS}/computes`);
  expect(attach("comes_late").status).toBe(0);
  const all = ["5 goes_on:[tsbpf]", "7 computes:[*fsobj]", "8 comes_late:[tsbpf]"];
  expect(filters(sandbox, "ingress")).toEqual(all);

  for (const [result, words] of [
    [attach("goes_on", "prio 7 overwrite"), "is not tsbpf's"],
    [attach("computes", "prio 5"), "'overwrite' replaces it"],
    [attach("computes", "prio 70000"), "from 1 to 65535"],
    [sandbox.tsbpf("net detach tc_ingress dev a0 prio 7"), "is not tsbpf's"],
    [sandbox.tsbpf(`net detach tc_ingress dev a0 ${pinned("computes")}`), "is not tsbpf's"],
    [sandbox.tsbpf("net detach tc_ingress dev a0"), "name the priority"],
    [sandbox.tsbpf("net detach tc_egress dev a0"), "no such filter"],
  ]) {
    expect(result.stderr).toContain(words);
    expect(result.status).not.toBe(0);
  }
  expect(filters(sandbox, "ingress")).toEqual(all);

  expect(attach("passes_or_drops", "prio 5 overwrite").status).toBe(0);
  expect(filters(sandbox, "ingress")).toEqual(["5 passes_or_drops:[tsbpf]", ...all.slice(1)]);
  tsbpfAll(sandbox, "net detach tc_ingress dev a0 prio 5", "net detach tc_ingress dev a0");
  expect(filters(sandbox, "ingress")).toEqual([all[1]]);
});

test("an ingress qdisc is kept, and takes no program for egress", ({ sandbox }) => {
  prepare(sandbox);
  sandbox.sh("tc qdisc add dev a0 ingress");
  expect(sandbox.tsbpf(`net attach tc_egress ${pinned("goes_on")} dev a0`).stderr).toContain(
    "has no egress side",
  );
  sandbox.ok(`net attach tc_ingress ${pinned("goes_on")} dev a0`);
  expect(path(sandbox)).toEqual(["tc ingress goes_on"]);
  sandbox.ok("net detach tc_ingress dev a0");
  expect(sandbox.sh("tc qdisc show dev a0")).toContain("qdisc ingress");
});

test("diff sees a filter without a program that has come before one", ({ sandbox }) => {
  const idOf = prepare(sandbox);
  sandbox.ok(`net attach tc_ingress ${pinned("goes_on")} dev a0 prio 10`);
  sandbox.ok("snapshot file before.tar");
  sandbox.sh("tc filter add dev a0 ingress prio 1 u32 match u32 0 0 classid 1:1");
  const { stdout } = sandbox.tsbpf("-j diff before.tar");
  const own = JSON.parse(stdout).filter(
    ({ kind, id }) => kind === "program" && id === idOf("goes_on"),
  );
  expect(own.map(({ detail }) => detail)).toEqual([expect.stringContaining("behind u32 pref 1")]);
});

test("chain 0 comes first, and a bridge's drop proves nothing of its ports' own packets", ({
  sandbox,
}) => {
  prepare(sandbox);
  sandbox.sh(`tc qdisc add dev a0 clsact
    tc filter add dev a0 egress pref 1 chain 1 bpf da ${pinned("comes_late")}
    tc filter add dev a0 egress pref 2 bpf da ${pinned("goes_on")}
    ip link add br0 type bridge; ip link set a0 master br0`);
  const dropper = compileSource(sandbox, "drop", `SEC("tc") int drops(void *c) { return 2; }`);
  tsbpfAll(
    sandbox,
    `prog load ${dropper} ${BPFFS}/drops`,
    `net attach tc_egress pinned ${BPFFS}/drops dev br0`,
  );
  expect(
    sandbox.json("net explain dev br0").map(({ name, cannot_run }) => [name, cannot_run]),
  ).toEqual(["drops", "goes_on", "comes_late"].map((name) => [name, undefined]));
});

test("a path that goes on over a bridge or a tunnel says so", ({ sandbox }) => {
  veth(sandbox, "a");
  sandbox.sh(
    "ip link add br0 type bridge; ip link set a0 master br0; ip link add vx type vxlan id 4 dstport 4789",
  );
  const said = (device) => sandbox.tsbpf(`net explain dev ${device}`);
  expect(said("a0").stdout).toContain("on this part of its way");
  expect(said("a0").stderr).toContain("which 'net explain dev br0' lists");
  expect(said("vx").stderr).toContain("vx is a tunnel");
  sandbox.sh("ip link add top link br0 type macvlan");
  expect(said("top").stderr).toContain("siblings may skip");
  expect(said("br0").stderr).toContain("on top of it, such as top");
});

test("a namespace's path goes to the other end of its pair, wherever that is", ({ sandbox }) => {
  prepare(sandbox);
  sandbox.sh(`mkdir -p /run/netns; mount -t tmpfs none /run/netns; ip netns add node; ip netns add pod
    ip -n node link add lxc type veth peer name eth0 netns pod
    nsenter --net=/run/netns/node $TSBPF net attach tc_ingress ${pinned("goes_on")} dev lxc`);
  expect(sandbox.json("net explain netns pod")).toMatchObject([
    { direction: "egress", device: "lxc", name: "goes_on" },
  ]);
  expect(sandbox.json("net show netns pod")[0].host_end.tc).toHaveLength(1);
  expect(sandbox.sh("nsenter --net=/run/netns/pod $TSBPF net explain dev eth0 2>&1")).toContain(
    "also meet the programs of lxc in node",
  );
});

test("a detach that leaves a program of another XDP mode says so", ({ sandbox }) => {
  veth(sandbox, "a");
  const object = compileSource(sandbox, "pass", `SEC("xdp") int pass(void *c) { return 2; }`);
  tsbpfAll(
    sandbox,
    `prog load ${object} ${BPFFS}/x`,
    `net attach xdpgeneric pinned ${BPFFS}/x dev a0`,
  );
  expect(sandbox.tsbpf("net detach xdp dev a0").stderr).toContain("still has an XDP program");
  expect(sandbox.tsbpf("net detach xdpgeneric dev a0").stderr).toBe("");
});

test("a device answers to its alternative name", ({ sandbox }) => {
  prepare(sandbox);
  sandbox.sh("ip link property add dev a0 altname uplink");
  sandbox.ok(`net attach tcx_ingress ${pinned("goes_on")} dev uplink`);
  expect(sandbox.ok("net show dev uplink")).toBe(sandbox.bpftoolOk("net show dev uplink"));
  expect(sandbox.json("net explain dev uplink")).toMatchObject([{ device: "a0", name: "goes_on" }]);
});
