import { BPFFS, compare, compareAllFormats, expect, test } from "../support/harness";
import { loadFixture, ownNetfilter, pinned, reasons, tsbpfAll, veth } from "../support/network";

const LONG = "tc_with_a_name_longer_than_15";
const filter = (place, program) =>
  `tc filter add dev ${place} bpf object-pinned ${BPFFS}/${program}`;

function devices(sandbox) {
  veth(sandbox, "a");
  veth(sandbox, "b");
  return loadFixture(sandbox, "network-hooks");
}

const state = (sandbox) => {
  const [{ xdp, tc }] = sandbox.bpftoolJson("net show");
  return { xdp, tc };
};

test("net show prints XDP, tcx, classic tc and netfilter as bpftool does", ({ sandbox }) => {
  devices(sandbox);
  const id = loadFixture(sandbox, "network-recent")("firewall");
  const select = ownNetfilter(id);
  compare(sandbox, "net", { select });

  sandbox.sh(`
    "$BPFTOOL" net attach xdpgeneric ${pinned("xdp_a")} dev a0
    "$BPFTOOL" net attach xdpdrv ${pinned("xdp_b")} dev a1
    "$BPFTOOL" net attach tcx_ingress ${pinned("tc_a")} dev a0
    tc qdisc add dev a0 clsact
    ${filter("a0 ingress", "tc_a")} direct-action
    ${filter("a0 egress", "tc_b")}
    tc filter add dev a0 egress bpf bytecode '1,6 0 0 0'
    tc qdisc add dev a1 root handle 1: htb
    tc class add dev a1 parent 1: classid 1:1 htb rate 1mbit 2>/dev/null
    ${filter("a1 parent 1:", "tc_a")}
    ${filter("a1 parent 1:1", "tc_b")}`);
  tsbpfAll(
    sandbox,
    `link create ${pinned(LONG)} ${BPFFS}/tcx dev a0 tcx_egress`,
    `link create ${pinned("firewall")} ${BPFFS}/nf1 netfilter ip6 output prio 7`,
    `link create ${pinned("firewall")} ${BPFFS}/nf2 netfilter ip input prio -5 defrag`,
  );
  const [, json] = compareAllFormats(sandbox, "net show", { select });
  const [{ xdp, tc, netfilter }] = JSON.parse(json.stdout);
  expect([xdp.length, tc.length, netfilter.filter((it) => it.id === id).length]).toEqual([2, 7, 2]);
  compare(sandbox, "net list dev a1", { select });

  const lines = sandbox.ok("--ndjson net show").trim().split("\n");
  expect(lines.slice(0, 9).map((line) => JSON.parse(line))).toEqual([
    ...xdp.map((it) => ({ section: "xdp", ...it })),
    ...tc.map((it) => ({ section: "tc", ...it })),
  ]);
  expect(sandbox.ok("--table net show")).toMatch(
    new RegExp(`^tc +a0 +tcx/egress +\\d+ +${LONG}$`, "m"),
  );
});

test("the flow dissector is listed as in bpftool, but in JSON that parses", ({ sandbox }) => {
  const id = devices(sandbox)("dissector");
  sandbox.bpftoolOk(`prog attach id ${id} flow_dissector`);
  expect(compare(sandbox, "net", { select: ownNetfilter() }).stdout).toContain(`\nid ${id}\n`);
  expect(sandbox.bpftoolOk("-j net")).toContain(`"flow_dissector":["id":${id}]`);
  expect(sandbox.json("net")[0].flow_dissector).toEqual([{ id }]);
});

test("attach and detach leave what bpftool's leave", ({ sandbox }) => {
  devices(sandbox);
  const steps = [
    `attach x ${pinned("xdp_a")} d a0`,
    `attach xdpdrv ${pinned("xdp_b")} dev a0 overwrite`,
    `attach xdpgeneric ${pinned("xdp_a")} dev a1`,
    `attach tcx_ingress ${pinned("tc_a")} dev a0`,
    `attach tcx_ingress ${pinned("tc_b")} dev a0`,
    `attach tcx_egress ${pinned("tc_b")} dev a0`,
    "detach xdp dev a0",
    "detach xdpgeneric dev a1",
    "detach tcx_ingress dev a0",
    "detach t dev a0",
    "detach tcx_egress dev a0",
  ];
  const trace = (tool) => steps.map((step) => [tool(`-j net ${step}`), state(sandbox)]);
  const expected = trace((line) => sandbox.bpftoolOk(line));
  expect(trace((line) => sandbox.ok(line))).toEqual(expected);
  expect(expected.at(-1)[1]).toEqual({ xdp: [], tc: [] });
});

test("prepend puts a tcx program first", ({ sandbox }) => {
  devices(sandbox);
  const attach = (program) => `net attach tcx_egress ${pinned(program)} dev a0`;
  tsbpfAll(sandbox, attach("tc_a"), `${attach("tc_b")} prepend`, attach(LONG));
  expect(state(sandbox).tc.map(({ name }) => name)).toEqual(["tc_b", "tc_a", LONG]);
});

test("refusals get bpftool's error and status, and a reason", ({ sandbox }) => {
  devices(sandbox);
  tsbpfAll(
    sandbox,
    `net attach xdp ${pinned("xdp_a")} dev a0`,
    `net attach tcx_ingress ${pinned("tc_a")} dev a0`,
    `link create ${pinned("tc_a")} ${BPFFS}/link dev a1 tcx_ingress`,
  );
  const before = state(sandbox);
  for (const [line, reason] of [
    [`attach xdp ${pinned("xdp_b")} dev a0`, /already attached/],
    [`attach xdpgeneric ${pinned("xdp_b")} dev a0`, /generic/],
    [`attach xdpdrv ${pinned("xdp_b")} dev lo`, /does not support XDP in native mode/],
    [`attach xdpoffload ${pinned("xdp_b")} dev a1`, /offload/],
    [`attach xdp ${pinned("tc_a")} dev a1`, /takes a program of type xdp/],
    [`attach tcx_ingress ${pinned("tc_a")} dev a0`, /already attached/],
    [`attach tcx_ingress ${pinned("xdp_a")} dev a0`, /takes a program of type sched_cls/],
    ["detach tcx_egress dev a0", /no program is attached/],
    ["detach tcx_ingress dev a1", /a link holds/],
  ]) {
    expect(reasons(compare(sandbox, `net ${line}`)), line).toMatch(reason);
  }
  expect(state(sandbox)).toEqual(before);
});

test("mistakes get bpftool's error and status", ({ sandbox }) => {
  devices(sandbox);
  for (const line of [
    "net show dev",
    "-j net show dev nothing",
    "net attach xdp id 1",
    "net attach tc_ id 1 dev a0",
    "net attach xdp id x dev a0",
    `net attach xdp ${pinned("nothing")} dev a0`,
    `-j net attach xdp ${pinned("xdp_a")} on a0`,
    "net detach xdp dev nothing",
  ]) {
    expect(compare(sandbox, line).status, line).not.toBe(0);
  }
  // bpftool 7.5 knows no prepend.
  for (const [rest, message] of [
    ["xdp ID prepend", "'prepend' is only supported for tcx_ingress/tcx_egress"],
    ["tcx_egress ID overwrite", "'overwrite' is only supported for xdp types"],
    ["xdp ID x", "expected 'overwrite' or 'prepend', got: 'x'?"],
  ]) {
    const line = `net attach ${rest.replace("ID", `${pinned("xdp_a")} dev a0`)}`;
    const result = compare(sandbox, line);
    expect(result).toMatchObject({ status: 234, stderr: `Error: ${message}\n` });
  }
});

test("net show lists hundreds of devices with 64 fds, while others come and go", ({ sandbox }) => {
  devices(sandbox);
  const names = Array.from({ length: 100 }, (_, i) => `many${i}`);
  sandbox.file("links", names.map((it) => `link add ${it} type veth peer name ${it}p\n`).join(""));
  sandbox.sh("ip -batch links");
  tsbpfAll(sandbox, ...names.map((it) => `net attach tcx_ingress ${pinned("tc_a")} dev ${it}`));
  const churn =
    "while ip link add c0 type veth peer name c1; do tc qdisc add dev c0 clsact; ip link del c0; done";
  sandbox.spawn(["sh", "-c", churn]);

  sandbox.file("commands", "net show\n".repeat(20));
  const runs = JSON.parse(sandbox.sh('ulimit -n 64; "$TSBPF" -j batch file commands'));
  expect(runs.map(({ output }) => output[0].tc.map((it) => it.devname))).toEqual(
    Array(20).fill(names),
  );
});
