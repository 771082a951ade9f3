// kernels: newest (6.1)
// For each kind of hook, why, graph, diff, net trace and unload must agree.
import { afterAll, beforeAll } from "vitest";
import {
  BpfMap,
  diffMachines,
  explainHolders,
  explainNetwork,
  inNamespace,
  objectGraph,
  PacketTrace,
  Program,
  planUnload,
  readMachine,
  unloadProgram,
} from "../../src/index";
import { BPFFS, expect, fixture, KERNEL, test } from "../support/harness";
import { tsbpfAll } from "../support/network";
import { XDP_TOOLS } from "../support/node";
import { ROOT } from "../support/paths";
import { Sandbox } from "../support/sandbox";
import { answers, chainTexts, eventsOf } from "./support";

const PINS = `${BPFFS}/p`;
const SEND = `python3 -S ${ROOT}/test/trace/frames.py`;
const pinned = (name) => `pinned ${PINS}/${name}`;
const clsact = (device, filter) =>
  `tc qdisc add dev ${device} clsact; tc filter add dev ${device} ${filter}`;

/**
 * `hook` is its type and the start of its target. A row with `from` loses a packet that this device
 * sends, with `verdict`. Each name among `pairs` is a veth pair NAME0 and NAME1.
 */
const ROWS = [
  {
    name: "on_xdp",
    hook: "xdp a0",
    from: "a1",
    verdict: "77",
    tsbpf: (p) => `net attach xdp ${p} dev a0`,
  },
  {
    name: "on_xdp_link",
    hook: "xdp b0",
    from: "b1",
    verdict: "XDP_ABORTED",
    tsbpf: (p) => `link create ${p} ${BPFFS}/xdp_link dev b0`,
  },
  {
    ...{ name: "on_bond", hook: "xdp bond", from: "c1", verdict: "XDP_DROP", alsoOn: "c0" },
    sh: () =>
      "ip link add bond type bond mode active-backup; ip link set c0 down; ip link set c0 master bond; ip link set bond addrgenmode none up",
    tsbpf: (p) => `net attach xdpdrv ${p} dev bond`,
  },
  {
    name: "on_filter",
    hook: "tc clsact/egress d0",
    from: "d0",
    verdict: "TC_ACT_STOLEN",
    tsbpf: (p) => `net attach tc_egress ${p} dev d0`,
  },
  {
    name: "on_u32",
    hook: "tc clsact/ingress action e0",
    from: "e1",
    verdict: "TC_ACT_SHOT",
    sh: (p) => clsact("e0", `ingress u32 match u32 0 0 action bpf ${p}`),
  },
  {
    name: "on_flower",
    hook: "tc clsact/ingress action f0",
    from: "f1",
    verdict: "TC_ACT_SHOT",
    sh: (p) => clsact("f0", `ingress flower action bpf ${p}`),
  },
  {
    ...{
      name: "on_own_action",
      hook: "tc clsact/ingress action g0",
      from: "g1",
      verdict: "TC_ACT_SHOT",
    },
    sh: (p) =>
      `tc actions add action bpf ${p} index 70; ${clsact("g0", "ingress matchall action bpf index 70")}`,
  },
  {
    name: "on_devmap",
    slotOf: "devices",
    traced: "xdp_devmap j0",
    from: "h1",
    verdict: "XDP_TX",
    tsbpf: () => `net attach xdpgeneric ${pinned("to_device")} dev h0`,
  },
  {
    name: "on_cpumap",
    slotOf: "cpus",
    traced: "xdp_cpumap i0",
    from: "i1",
    verdict: "XDP_TX",
    tsbpf: () => `net attach xdpdrv ${pinned("to_cpu")} dev i0`,
  },
  {
    name: "on_cgroup",
    hook: "cgroup_inet_egress /",
    traced: "cgroup_inet_egress lo",
    verdict: "CGROUP_DROP",
    tsbpf: (p, cgroup) => `cgroup attach ${cgroup} egress ${p}`,
  },
  {
    name: "on_dissector",
    hook: "flow_dissector netns",
    sh: (p) => `$BPFTOOL prog attach ${p} flow_dissector`,
  },
  {
    name: "on_sockmap",
    slotOf: "sockets",
    canUnload: true,
    tsbpf: (p) => `prog attach ${p} stream_verdict ${pinned("sockets")}`,
  },
  {
    name: "on_tracepoint",
    hook: "raw_tracepoint sched_process_fork",
    tsbpf: (p) => `link create ${p} ${BPFFS}/traced raw_tracepoint sched_process_fork`,
  },
  ...(KERNEL === "6.1"
    ? []
    : [
        {
          name: "on_tcx",
          hook: "tcx_ingress k0",
          from: "k1",
          verdict: "TCX_DROP",
          tsbpf: (p) => `net attach tcx_ingress ${p} dev k0`,
        },
        {
          ...{
            name: "on_primary",
            hook: "netkit_primary kit",
            from: "kit",
            verdict: "NETKIT_DROP",
            alsoOn: "nk0",
          },
          sh: () =>
            "ip link add kit type netkit; ip link set kit addrgenmode none up; ip link set nk0 addrgenmode none up",
          tsbpf: (p) => `net attach netkit_primary ${p} dev kit`,
        },
        {
          name: "on_peer",
          hook: "netkit_peer kit",
          from: "nk0",
          verdict: "33",
          tsbpf: (p) => `link create ${p} ${BPFFS}/peer dev kit netkit_peer`,
        },
      ]),
];

let sandbox;
let cgroup;
let [before, machine] = [];
const idOf = (name) => machine.programs.find((it) => it.name === name).id;
const inSandbox = () => ({ pid: sandbox.pid });

beforeAll(async () => {
  sandbox = await Sandbox.open();
  cgroup = sandbox.cgroup();
  const pairs = [..."abcdefghijklmn"].flatMap((it) => [
    `link add ${it}0 type veth peer name ${it}1`,
    ...[0, 1].map((end) => `link set ${it}${end} addrgenmode none up`),
  ]);
  sandbox.sh(`ip -batch ${sandbox.file("pairs", `${pairs.join("\n")}\n`)}
    $BPFTOOL prog loadall ${fixture("every-hook")} ${PINS} pinmaps ${PINS}`);
  before = readMachine();
  sandbox.sh(ROWS.flatMap(({ name, sh }) => sh?.(pinned(name)) ?? []).join("\n"));
  tsbpfAll(sandbox, ...ROWS.flatMap(({ name, tsbpf }) => tsbpf?.(pinned(name), cgroup) ?? []));
  const sendsTo = JSON.parse(sandbox.sh("ip -j link show j0"))[0].ifindex;
  for (const [map, name, first] of [
    ["devices", "on_devmap", sendsTo],
    ["cpus", "on_cpumap", 64],
  ]) {
    using entries = BpfMap.pinned(sandbox.outside(`${PINS}/${map}`));
    using program = Program.pinned(sandbox.outside(`${PINS}/${name}`));
    inNamespace(inSandbox(), () =>
      entries.update(0, Buffer.from(Uint32Array.of(first, program.fd.number).buffer)),
    );
  }
  machine = readMachine({ calls: true });
}, 600_000);
afterAll(() => sandbox.close());

test("why, graph and diff name the same place", () => {
  const { nodes, edges } = objectGraph(machine);
  const { differences } = diffMachines(before, machine);
  for (const { name, hook, slotOf } of ROWS) {
    const id = idOf(name);
    const why = explainHolders(machine, { kind: "program", id });
    const place = hook ?? slotOf;
    expect(why.use, name).toBe("running");
    expect(chainTexts(why).join("\n"), name).toContain(place);
    const sources = (key) =>
      edges
        .filter((it) => it.to === key && it.kind === "runs")
        .flatMap(({ from }) => [from, ...sources(from)]);
    const starts = nodes.filter(({ key }) => sources(`program:${id}`).includes(key));
    expect(starts.map((it) => it.name ?? `${it.type} ${it.target}`).join("\n"), name).toContain(
      place,
    );
    const attached = differences.filter(
      (it) => it.change === "attached" && it.kind === "program" && it.id === id,
    );
    expect(attached.map(({ detail }) => detail).join("\n"), name).toContain(place);
  }
});

test("net trace finds each loss on its hook, and dev selects by the hook", async () => {
  const rows = ROWS.filter(({ verdict }) => verdict);
  const where = "verdict == drop and dport == 1";
  using all = new PacketTrace({ netns: inSandbox(), where });
  const chosen = rows
    .filter(({ alsoOn }) => alsoOn)
    .map((it) => [it, new PacketTrace({ device: it.alsoOn, where })]);
  using ofOne = new PacketTrace({ device: "a0", where });
  sandbox.sh(`${SEND} ${rows.flatMap(({ from }) => from ?? []).join()} 1 udp
    (echo 0 > ${cgroup}/cgroup.procs; echo > /dev/udp/127.0.0.1/1) 2>/dev/null || true; sleep 1`);
  const lines = async (trace) =>
    (await eventsOf(trace)).map((it) => `${it.program.name} ${it.hook} ${it.device} ${it.verdict}`);
  const expected = ({ name, hook, traced = hook, verdict }) => `${name} ${traced} ${verdict}`;
  expect((await lines(all)).sort()).toEqual(rows.map(expected).sort());
  expect(await lines(ofOne)).toEqual([expected(rows[0])]);
  for (const [row, opened] of chosen) {
    using trace = opened;
    expect(await lines(trace)).toContain(expected(row));
  }
  const onPort = explainNetwork(machine, {
    netns: `${machine.devices.find((it) => it.name === "c0").netns}`,
    device: "c0",
  });
  expect(onPort).toMatchObject([{ device: "bond", name: "on_bond" }]);
}, 600_000);

test("net trace reads pages, fragments and devices without Ethernet", async () => {
  sandbox.sh(`modprobe tun; ip tuntap add tun mode tun; ip link set tun up
    ip link add tunnel type gre local 127.0.0.1 remote 127.0.0.2; ip link set tunnel up; ip route add 10.9.1.0/24 dev tunnel
    ip link set l0 mtu 9000; ip link set l1 mtu 9000`);
  tsbpfAll(
    sandbox,
    `net attach xdpgeneric ${pinned("on_tun")} dev tun`,
    `net attach tc_egress ${pinned("on_tunnel")} dev tunnel`,
    `net attach tc_egress ${pinned("on_tunnel")} dev l1`,
    `net attach xdpdrv ${pinned("on_frags")} dev l1`,
  );
  using trace = new PacketTrace({
    netns: inSandbox(),
    where: "daddr == 10.9.1.6 and verdict == drop",
  });
  sandbox.sh(`python3 -SB ${ROOT}/test/trace/odd-frames.py; echo > /dev/udp/10.9.1.6/4`);
  const events = await eventsOf(trace);
  expect(
    events.map(
      (it) => `${it.program.name} ${it.device} ${it.dport} ${it.length} ${it.hasEthernet}`,
    ),
  ).toEqual([
    "on_tun tun 1 28 false",
    "on_tunnel l1 2 42 true",
    "on_frags l1 3 8042 true",
    "on_tunnel tunnel 4 29 false",
  ]);
  expect(trace.unread).toBe(0n);
}, 600_000);

test("behind a dispatcher with several programs each is traced, and one that cannot run is marked", async () => {
  sandbox.sh(
    ["member_passes", "member_drops", "member_late"]
      .map(
        (name, rank) =>
          `${XDP_TOOLS}xdp-loader load -m skb -P ${rank + 1} -n ${name} m0 ${fixture("members")}`,
      )
      .join("\n"),
  );
  using trace = new PacketTrace({ device: "m0", where: "dport == 1" });
  sandbox.sh(`${SEND} m1 1 udp`);
  expect(
    (await eventsOf(trace)).map((it) => `${it.program.name} ${it.verdict} ${it.outcome}`),
  ).toEqual(["member_passes XDP_PASS next", "member_drops XDP_DROP drop"]);
  const [path, findings] = answers(sandbox, "net explain dev m0", "doctor");
  expect(path.map((it) => `${it.name} ${it.cannot_run?.replace(/\d+/, "N")}`)).toEqual([
    ...["xdp_dispatcher", "member_passes", "member_drops"].map((it) => `${it} undefined`),
    "member_late prog N member_drops before it ends every packet with drop",
  ]);
  expect(findings.filter(({ check }) => check === "never_runs")).toMatchObject([
    { id: path[3].prog_id },
  ]);
}, 600_000);

test("unload releases each, or names what is in the way", async () => {
  for (const { name, slotOf, canUnload = !slotOf } of ROWS) {
    const id = idOf(name);
    if (!canUnload)
      expect(planUnload(machine, id).obstacles, name).toEqual([expect.stringContaining(slotOf)]);
    else expect((await unloadProgram(id)).frees[0], name).toMatchObject({ id });
  }
  expect(sandbox.sh("tc actions list action bpf")).not.toContain("on_own_action");
}, 600_000);
