// kernels: 6.12

import { afterAll, beforeAll } from "vitest";
import { DenialTrace, LineProfiler, PacketTrace, Program } from "../../src/index";
import { eventsOf } from "../machine/support";
import { BPFFS, expect, fixture, test, until } from "../support/harness";
import { buildNode, DEAD } from "../support/node";
import { Sandbox } from "../support/sandbox";
import { lineOf } from "./causes";
import { sendTo, testExplaining } from "./on-the-node";

let sandbox;
let node;
beforeAll(async () => {
  sandbox = await Sandbox.open();
  node = await buildNode(sandbox);
}, 600_000);
afterAll(() => sandbox.close());

testExplaining(() => ({ sandbox, node }));

test("the tool prints the steps under a packet", () => {
  const { web, db } = node.pods;
  const output =
    sandbox.sh(`$TSBPF net trace pod web where 'dport == 55' explain count 1 > out 2> err &
    until grep -q '^tracing' err || ! kill -0 $!; do sleep 0.2; done
    ${sendTo(web, db.address, "55")}; wait $!; cat out`);
  expect(
    output
      .split("\n")
      .slice(2)
      .map((it) => it.replace(/:\d+|sport=\d+/g, "").replace(/ +/g, " ")),
  ).toEqual([
    " track datapath.bpf.c lookup tracked_connections {saddr=10.0.1.2 daddr=10.0.2.2 dport=55 family=2 proto=17}: miss",
    " track datapath.bpf.c update tracked_connections {saddr=10.0.1.2 daddr=10.0.2.2 dport=55 family=2 proto=17} = 1: ok",
    " track datapath.bpf.c lookup services 10.0.2.2: miss",
    expect.stringMatching(/^ admit datapath.bpf.c lookup routes .*10.0.2.2.*: {identity=1002 /),
    " admit datapath.bpf.c lookup policy {identity=1002 dport=55 proto=17}: miss",
    " notify datapath.bpf.c ringbuf_output drops: ok",
    "",
  ]);
}, 600_000);

test("two traces, a flood and an agent's upgrades: no wrong step, few paths, and a quiet kernel", async () => {
  const { web, db } = node.pods;
  sandbox.sh("dmesg -C");
  const options = { netns: { pid: web.pid }, where: "dport == 55", explain: true };
  using each = new PacketTrace(options);
  using summary = new PacketTrace({ ...options, output: "counts" });
  const script = `use Socket; socket(S, 2, 2, 0); until (-e "stop") { send(S, "x", 0, sockaddr_in(55, inet_aton("${db.address}"))); $n++ } print $n`;
  sandbox.spawn(["bash", "-c", `${web.enter} perl -e '${script}' > sent.new; mv sent.new sent`]);
  const [stop, shapes] = [new AbortController(), new Map()];
  let lacking = 0n;
  const reading = (async () => {
    for await (const batch of each.batches(stop))
      for (const { steps, steps_lost } of batch) {
        const shape = steps?.map((it) => `${it.program} ${it.map}`).join();
        if (steps_lost) lacking++;
        else shapes.set(shape, (shapes.get(shape) ?? 0) + 1);
      }
  })();
  for (const count of [2, 3]) {
    await node.upgrade();
    await until(() => each.programs.filter(({ name }) => name === "from_pod").length === count);
  }
  sandbox.sh("touch stop; until [ -e sent ]; do sleep 0.1; done");
  stop.abort();
  await reading;

  const rest = "track services,admit routes,admit policy,notify drops";
  const whole = [1, 2].map((count) => "track tracked_connections,".repeat(count) + rest);
  expect([...shapes.keys()].filter((it) => it !== undefined && !whole.includes(it))).toEqual([]);
  expect(shapes.get(whole[0])).toBeGreaterThan(100);
  expect(each.lostSteps).toBeGreaterThanOrEqual(lacking);
  const counts = summary.counts();
  expect(counts.length).toBeLessThan(15);
  expect(counts[0].steps.at(-2)).toEqual(
    expect.objectContaining({ map: "policy", result: "miss" }),
  );
  expect(counts.reduce((sum, it) => sum + Number(it.packets), 0)).toBeLessThanOrEqual(
    Number(sandbox.sh("cat sent")),
  );
  expect(
    sandbox.sh("dmesg --level=emerg,alert,crit,err,warn | grep -v 'hrtimer\\|perf: inter' || true"),
  ).toBe("");
}, 600_000);

test("follow takes no segment for another that has its memory, and a lost datagram of fragments is one drop", async () => {
  const { web } = node.pods;
  using followed = new PacketTrace({ where: "dport == 6000", follow: true });
  using drops = new PacketTrace({ where: "verdict == drop and proto == udp" });
  sandbox.sh(`ip link add t0 type veth peer name t1 netns ${web.pid}; ip address add 10.7.0.1/24 dev t0; ip link set t0 up
    ${web.enter} sh -c 'ip address add 10.7.0.2/24 dev t1; ip link set t1 up'
    for side in ingress egress; do $BPFTOOL net attach tcx_$side pinned ${DEAD}/to_pod dev t0; done`);
  await until(() => followed.programs.filter(({ name }) => name === "to_pod").length > 1);
  const each = "map { $_->syswrite('x' x 100); $_->sysread($b, 100) } @all for 1..12";
  const server = sandbox.file(
    "server.pl",
    `use IO::Socket; @all = map { IO::Socket::INET->new(LocalPort => $_, Listen => 1) } 6000, 6001;
    open(F, ">ready"); @all = map { scalar $_->accept } @all; map { $_->sysread($b, 100); $_->syswrite($b) } @all for 1..12`,
  );
  const client = sandbox.file(
    "client.pl",
    `use IO::Socket; @all = map { IO::Socket::INET->new("10.7.0.1:$_") } 6000, 6001; ${each};
    IO::Socket::INET->new(PeerAddr => "10.7.0.1:20", Proto => "udp")->send("x" x 3000)`,
  );
  sandbox.sh(
    `perl ${server} & until [ -e ready ]; do sleep 0.1; done; ${web.enter} perl ${client}; wait; sleep 0.3; ip link delete t0`,
  );
  const events = (await eventsOf(followed)).filter(({ hook }) => hook !== "kernel");
  expect(events.length).toBeGreaterThan(12);
  expect(events.map((it) => `${it.packet} ${it.dport}`)).toEqual(
    events.map((_, i) => `${i + 1} 6000`),
  );
  expect(await eventsOf(drops)).toMatchObject([{ verdict: "NO_SOCKET", length: 3028 }]);
}, 600_000);

test("an XDP_TX that the driver cannot send is a drop", async () => {
  sandbox.sh(`ip link add x0 type veth peer name x1; for it in x0 x1; do ip link set $it addrgenmode none up; done
    $BPFTOOL prog load ${fixture("trace/reflector")} ${BPFFS}/reflector; $BPFTOOL net attach xdpdrv pinned ${BPFFS}/reflector dev x1
    ip address add 10.8.0.1/24 dev x0; ip neighbour add 10.8.0.2 lladdr 2:0:0:0:0:2 dev x0`);
  using trace = new PacketTrace({ device: "x1", where: "dport == 33" });
  sandbox.sh("echo > /dev/udp/10.8.0.2/33; sleep 0.3");
  expect(await eventsOf(trace)).toMatchObject([
    { verdict: "XDP_TX" },
    { program: { name: "xdp_tx" }, verdict: "ENXIO", outcome: "drop" },
  ]);
}, 600_000);

test("every kind of refusal has its operation, its details and the errno that the process got", async () => {
  const [cgroup, pins] = [sandbox.cgroup("refusing"), `${BPFFS}/refusals`];
  const hooks = {
    no_bind: "bind6",
    no_port: "post_bind4",
    no_send: "sendmsg4",
    no_raw: "sock_create",
    no_mark: "setsockopt",
    no_write: "sysctl",
  };
  const lines = [
    ...Object.entries(hooks).map(
      ([name, hook]) => `cgroup attach ${cgroup} ${hook} pinned ${pins}/${name}`,
    ),
  ];
  sandbox.sh(`$TSBPF prog loadall ${fixture("trace/refusals")} ${pins} autoattach
    $BPFTOOL batch file ${sandbox.file("refusals.txt", `${lines.join("\n")}\n`)}
    mkdir disk; mount -t tmpfs tmpfs disk; mkdir disk/a; touch disk/a/f`);
  using trace = new DenialTrace({ cgroup });
  const script = sandbox.file(
    "refused.pl",
    `use Socket qw(:all); sub said { my ($name) = grep { $!{$_} } keys %!; print "$name " }
    socket(A, AF_INET6, 1, 0); bind(A, pack_sockaddr_in6(81, inet_pton(AF_INET6, "::1"))) or said;
    socket(B, 2, 2, 0); bind(B, sockaddr_in(7777, inet_aton("127.0.0.1"))) or said;
    send(B, "x", 0, sockaddr_in(9, inet_aton("127.0.0.2"))) or said;
    socket(C, 2, 3, 1) or said;
    setsockopt(B, 1, 36, 1) or said; setsockopt(B, 1, 2, 1) or said;
    open(F, ">/proc/sys/net/ipv4/ip_forward"); syswrite(F, "1") or said;
    chmod(01234, "disk/a/f") or said;`,
  );
  const errnos = sandbox.sh(`ip link set lo up; echo 0 > ${cgroup}/cgroup.procs; perl ${script}`);
  const denials = await eventsOf(trace);
  expect(denials.map(({ errno }) => `${errno} `).join("")).toBe(errnos);
  expect(denials.map(({ operation, details }) => [operation, details])).toEqual([
    ["bind", { proto: "tcp", address: "::1", port: 81 }],
    ["bind", { proto: "udp", address: "127.0.0.1", port: 7777 }],
    ["sendmsg", { proto: "udp", address: "127.0.0.2", port: 9 }],
    ["socket", { family: "inet", type: "raw", proto: "icmp" }],
    ["setsockopt", { proto: "udp", level: 1, optname: 36 }],
    ["sysctl", { path: "/proc/sys/net/ipv4/ip_forward", access: "write" }],
    ["path_chmod", { path: sandbox.file("disk/a/f"), mode: 0o1234 }],
  ]);
  sandbox.sh(`rm -r ${pins}`);
}, 600_000);

test("a split of 80 to 20 behind a tail call is found within 5 points, in the lines that call the helper", async () => {
  sandbox.bpftoolOk(`prog loadall ${fixture("trace/split")} ${BPFFS}/split pinmaps ${BPFFS}/split`);
  using front = Program.pinned(sandbox.outside(`${BPFFS}/split/front`));
  using profiler = new LineProfiler(front);
  const sum = (stacks) => stacks.reduce((total, it) => total + it.samples, 0);
  while (sum(profiler.read()) < 3000) front.run({ data: Buffer.alloc(64), repeat: 50 });
  const stacks = profiler.read();
  const share = (comment) =>
    (100 * sum(stacks.filter(({ stack }) => stack.at(-1).line === lineOf("split", comment)))) /
    sum(stacks);
  expect(Math.max(Math.abs(share("most") - 80), Math.abs(share("rest") - 20))).toBeLessThan(5);
  expect(stacks[0]).toMatchObject({ stack: [{ program: "worker" }], helper: "bpf_user_rnd_u32" });
}, 600_000);
