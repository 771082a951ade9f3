// kernels: newest

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { PacketTrace } from "../../src/index";
import { eventsOf } from "../machine/support";
import { line } from "../maps/support";
import { BPFFS, expect, fixture, test, until } from "../support/harness";
import { CACHE, ROOT } from "../support/paths";
import { buildPods } from "../support/pods";

const SEND = `python3 -S ${ROOT}/test/trace/frames.py`;
const XDP_OBJECTS = "/usr/lib/x86_64-linux-gnu/bpf";
const TOOLS = `${CACHE}/real-objects/usr`;

/** Starts a command, and waits until it says that it is ready. `stop` interrupts it and gives its output. */
async function started(sandbox, argv, ready) {
  const child = sandbox.spawn(argv);
  const text = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (it) => (text[name] += it));
  const closed = once(child, "close");
  await until(() => ready.test(text.stdout + text.stderr) || child.exitCode !== null);
  return {
    async stop() {
      child.kill("SIGINT");
      expect((await closed)[0], text.stderr).toBe(0);
      return text;
    },
  };
}

const tracing = (sandbox, words) =>
  started(sandbox, [...sandbox.tsbpfCommand, ...line(words)], /tracing \d|^\[/);

function wire(sandbox) {
  sandbox.sh(`ip link add near type veth peer name far
    for device in near far; do ip link set $device addrgenmode none up; done
    $BPFTOOL prog loadall ${fixture("trace/hooks")} ${BPFFS}/p`);
  return (name) => sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/${name}`).id;
}

test("one command names the program in a pod that drops port 8080, and counts equal the packets sent", async ({
  sandbox,
}) => {
  const { pods, ids } = await buildPods(sandbox);
  const send = (pod, port, times) =>
    sandbox.sh(`for i in $(seq ${times}); do echo > /dev/udp/${pod.address}/${port}; done`);
  const drops = await tracing(sandbox, "net trace where 'port == 8080 and verdict == drop'");
  using all = new PacketTrace({ where: "proto == udp" });
  using counts = new PacketTrace({
    where: "proto == udp",
    output: "counts",
    netns: { pid: pods.web.pid },
  });
  const listener = sandbox.spawn([
    ...pods.web.enter.split(" "),
    "bash",
    "-c",
    `echo 0 > ${pods.web.cgroup}/cgroup.procs; exec 3<> /dev/udp/${pods.web.gateway}/9; echo >&3; echo sent`,
  ]);
  await once(listener.stdout, "data");
  send(pods.web, 8080, 3);
  send(pods.web, 53, 2);
  send(pods.db, 8080, 1);

  const { stdout, stderr } = await drops.stop();
  const drop = `\\S+ +web +eth0 +tc clsact/ingress +drop_8080\\(${ids.drop_8080}\\) +TC_ACT_SHOT +udp +10.0.1.1:\\d+ +10.0.1.2:8080 +43\n`;
  const closed =
    "\\S+ +pid \\d+ +eth0 +kernel +\\w+ +NO_SOCKET\\(drop\\) +udp +10.0.2.1:\\d+ +10.0.2.2:8080 +29\n";
  expect(stdout).toMatch(new RegExp(`^TIME .*\n(${drop}){3}${closed}$`));
  expect(stderr).toContain("make tail calls");
  const tally = counts
    .counts()
    .map(
      ({ program, verdict, packets }) =>
        `${program.id ? program.name : "kernel"} ${verdict} ${packets}`,
    );
  expect(tally.sort()).toEqual([
    "drop_8080 TC_ACT_OK 2",
    "drop_8080 TC_ACT_SHOT 3",
    "kernel NO_SOCKET 3",
    "pod_egress CGROUP_PASS 1",
    "to_pod TCX_NEXT 5",
  ]);
  const seen = (await eventsOf(all)).map(
    (it) =>
      `${it.netns} ${it.device} ${it.hook} ${it.program.name} ${it.program.makesTailCalls} ${it.verdict} ${it.daddr}`,
  );
  const [web] = seen.find((it) => it.includes("drop_8080")).split(" eth0");
  expect(seen).toContain(`${web} eth0 cgroup_inet_egress pod_egress false CGROUP_PASS 10.0.1.1`);
  expect(seen).toContain(`pid ${pods.db.pid} eth0 xdp first_stage true XDP_PASS 10.0.2.2`);
  expect(
    seen.filter((it) => it.endsWith("web0 tcx_egress to_pod false TCX_NEXT 10.0.1.2")),
  ).toHaveLength(5);
  expect([all.lost, counts.lost]).toEqual([0n, 0n]);
  expect(() => new PacketTrace({ programId: ids.last_stage })).toThrow(
    "one that a tail call reaches",
  );
});

test("headers are read through options, extensions and VLANs, and the kernel's filter agrees", async ({
  sandbox,
}) => {
  const idOf = wire(sandbox);
  sandbox.sh(
    `$BPFTOOL net attach tcx_egress pinned ${BPFFS}/p/untyped dev near; $BPFTOOL net attach xdp pinned ${BPFFS}/p/on_xdp dev far`,
  );
  const programId = idOf("on_xdp");
  const lengths = {
    udp: 42,
    odd: 43,
    options: 62,
    fragment: 42,
    extension: 78,
    vlan: 46,
    qinq: 70,
    arp: 42,
    large: 1042,
  };
  const cases = {
    "verdict == drop": ["odd"],
    "addr in 10.9.1.0/25 and port in (3, 4, 6..8)": ["options", "vlan"],
    "saddr in fd00::/17 and daddr == fd00:1::6 and not dport < 6": ["qinq"],
    "proto == arp or proto == tcp or length > 1000 or verdict == TCX_DROP": [
      "options",
      "arp",
      "large",
    ],
    "port != 1000": ["fragment", "arp"],
  };
  const traces = Object.keys(cases).map((where) => new PacketTrace({ programId, where }));
  using everything = new PacketTrace({ device: "near" });
  sandbox.sh(`${SEND} near`);
  for (const [i, [where, names]] of Object.entries(cases).entries()) {
    using trace = traces[i];
    expect(
      (await eventsOf(trace)).map(({ length }) => length),
      where,
    ).toEqual(names.map((name) => lengths[name]));
  }
  const [v4, v6] = ["10.9.0.5 10.9.1.6", "fd00::5 fd00:1::6"];
  expect(
    (await eventsOf(everything)).map((it) =>
      [it.verdict, it.proto, it.saddr, it.daddr, it.dport].join(" ").trim(),
    ),
  ).toEqual(
    [
      `udp ${v4} 1`,
      `udp ${v4} 2`,
      `tcp ${v4} 3`,
      `udp ${v4}`,
      `udp ${v6} 5`,
      `udp ${v4} 6`,
      `udp ${v6} 7`,
      "arp",
      `udp ${v4} 9`,
    ].map((it) => `TCX_NEXT ${it}`),
  );
});

test("the capture has the packets and verdicts of xdpdump's", async ({ sandbox }) => {
  wire(sandbox);
  sandbox.sh(`$BPFTOOL net attach xdp pinned ${BPFFS}/p/on_xdp dev far`);
  // xdpdump looks for its own programs in one place only.
  sandbox.sh(
    `mkdir -p ${XDP_OBJECTS}; mount --bind ${CACHE}/real-objects${XDP_OBJECTS} ${XDP_OBJECTS}`,
  );
  const theirs = await started(
    sandbox,
    [
      `${TOOLS}/sbin/xdpdump`,
      "-i",
      "far",
      "--rx-capture",
      "exit",
      "--perf-wakeup",
      "1",
      "-w",
      "theirs.pcapng",
    ],
    /listening/,
  );
  sandbox.sh("echo old > ours.pcapng; chown 12:34 ours.pcapng; ln ours.pcapng link");
  const ours = await tracing(
    sandbox,
    `net trace dev far pinned ${BPFFS}/p/on_xdp file ours.pcapng`,
  );
  expect(sandbox.sh("stat -c '%a %u' ours.pcapng; cat link")).toBe("600 0\nold\n");
  sandbox.sh(`${SEND} near`);
  await Promise.all([ours.stop(), theirs.stop()]);
  const [COMMENT, VERDICT] = [1, 7];
  const names = ["XDP_ABORTED", "XDP_DROP", "XDP_PASS"];
  const expected = packetsIn(sandbox.file("theirs.pcapng")).map(({ bytes, options }) => [
    bytes,
    names[options.get(VERDICT)[1]],
  ]);
  expect(
    packetsIn(sandbox.file("ours.pcapng")).map(({ bytes, options }) => [
      bytes,
      `${options.get(COMMENT)}`,
    ]),
  ).toEqual(expected);
  expect(expected).toHaveLength(9);
});

function packetsIn(path) {
  const file = readFileSync(path);
  const packets = [];
  const padded = (length) => (length + 3) & ~3;
  for (let at = 0; at < file.length; at += file.readUInt32LE(at + 4)) {
    if (file.readUInt32LE(at) !== 6) continue;
    const length = file.readUInt32LE(at + 20);
    const options = new Map();
    for (
      let next = at + 28 + padded(length);
      file.readUInt16LE(next) !== 0;
      next += 4 + padded(file.readUInt16LE(next + 2))
    ) {
      options.set(
        file.readUInt16LE(next),
        file.subarray(next + 4, next + 4 + file.readUInt16LE(next + 2)),
      );
    }
    packets.push({ bytes: file.toString("hex", at + 28, at + 28 + length), options });
  }
  return packets;
}

test("a class is no verdict, and two hooks whose runs look alike are named", async ({
  sandbox,
}) => {
  wire(sandbox);
  sandbox.sh(`for device in near far; do tc qdisc add dev $device clsact; done
    tc filter add dev far ingress bpf object-pinned ${BPFFS}/p/on_tc
    tc filter add dev near ingress bpf da object-pinned ${BPFFS}/p/on_tc
    $BPFTOOL net attach tcx_ingress pinned ${BPFFS}/p/on_tc dev near`);
  using trace = new PacketTrace({ where: "proto == udp" });
  sandbox.sh(`${SEND} near 1 odd`);
  expect(await eventsOf(trace)).toMatchObject([
    { device: "far", verdict: "2", outcome: "next" },
    { verdict: "OTHERHOST" },
  ]);
  expect(trace.untraced.join("\n")).toMatch(
    /on_tc is on tc.* near.* and on tc.* near.*, whose runs look alike/,
  );
});

test("netkit is traced, and a program that cannot be is named with the reason", async ({
  sandbox,
}) => {
  wire(sandbox);
  sandbox.sh(`$BPFTOOL prog load ${fixture("load/no-btf")} ${BPFFS}/bare type xdp
    $BPFTOOL net attach xdp pinned ${BPFFS}/bare dev far
    tc qdisc add dev far clsact; tc filter add dev far ingress bpf object-pinned ${BPFFS}/p/classifier
    ip link add kit0 type netkit
    for device in nk0 kit0; do ip link set $device addrgenmode none up; done`);
  sandbox.ok(`link create pinned ${BPFFS}/p/on_tc ${BPFFS}/link dev kit0 netkit_primary`);
  const summary = await tracing(sandbox, "net trace summary");
  using trace = new PacketTrace();
  sandbox.sh(`${SEND} kit0 2 odd`);
  const { stdout, stderr } = await summary.stop();
  expect(stdout).toMatch(/^on_tc\(\d+\) +netkit_primary +NETKIT_DROP +2 +86$/m);
  expect(stderr).toMatch(/cannot be traced: it was loaded without BTF/);
  expect(stderr).toMatch(/classifier \(id \d+\) cannot be traced: its filter is not direct-action/);
  expect(await eventsOf(trace)).toMatchObject(
    Array(2).fill({ hook: "netkit_primary", verdict: "NETKIT_DROP", dport: 2 }),
  );
});
