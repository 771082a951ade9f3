// What `explain`, the kernel's drops, `follow` and `denials` must show on the node, whatever its kernel.

import { BpfObject, DenialTrace, ObjectRunner, PacketTrace } from "../../src/index";
import { eventsOf } from "../machine/support";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, fixture, test } from "../support/harness";
import { CAUSES, lastSteps, loadCauses } from "./causes";

export const sendTo = (from, address, ports) =>
  `${from.enter} bash -c 'for port in ${ports}; do echo > /dev/udp/${address}/$port; done 2> /dev/null; sleep 0.3'`;

/** `setting` gives the sandbox and the node. */
export function testExplaining(setting) {
  test("seven causes of a drop behind one program get their program, line and key, and nothing changes", async () => {
    const { sandbox, node } = setting();
    const { web, db } = node.pods;
    loadCauses(sandbox);
    sandbox.sh(
      `${web.enter} sh -c 'tc qdisc add dev eth0 clsact; tc filter add dev eth0 egress bpf da pinned ${CAUSES}/gate'`,
    );
    const state = () =>
      sandbox.sh(
        `${web.enter} tc -s qdisc show dev eth0 | grep -o 'dropped [0-9]*' | tail -1; ${web.enter} tc filter show dev eth0 egress`,
      );
    const send = sendTo(web, db.address, "1 2 3 4 5 6 7 8");
    sandbox.sh(send);
    const untraced = state();

    using trace = new PacketTrace({
      netns: { pid: web.pid },
      device: "eth0",
      explain: true,
      where: "dport < 9",
    });
    sandbox.sh(send);
    const events = (await eventsOf(trace)).filter(({ program }) => program.name !== "from_pod");
    expect(events.map((it) => `${it.program.name} ${it.dport} ${it.outcome}`)).toEqual(
      [1, 2, 3, 4, 5, 6, 7, 8].map((port) => `gate ${port} ${port < 8 ? "drop" : "pass"}`),
    );
    expect(events.slice(0, 7).map(({ steps }) => steps.at(-1))).toMatchObject(lastSteps());
    expect(events[3].steps.map((it) => `${it.program} ${it.map} ${it.value ?? it.result}`)).toEqual(
      [...["gate blocked_ports miss", "route next_hops 7", "judge rules miss"]],
    );
    expect([trace.lost, trace.lostSteps]).toEqual([0n, 0n]);
    expect(trace.untraced).toContainEqual(
      expect.stringContaining("steps leave out plain branches"),
    );
    expect([untraced.split("\n")[0], state()]).toEqual([
      "dropped 7",
      untraced.replace("dropped 7", "dropped 14"),
    ]);
    sandbox.sh(`${web.enter} tc qdisc del dev eth0 clsact; rm -r ${CAUSES}`);
  }, 600_000);

  test("the kernel's drops are named, each drop is one line, and a packet is followed through NAT and VXLAN", async () => {
    const { sandbox, node } = setting();
    const [{ web, db }, { remote }] = [node.pods, node];
    const where =
      "(verdict == drop and dport in 54..55) or daddr in (10.96.0.1, 10.0.9.2) and proto == udp";
    using trace = new PacketTrace({ where, follow: true });
    sandbox.sh(
      `${sendTo(web, db.address, "54 55")}; ${sendTo(web, "10.96.0.1", "53")}; ${sendTo(web, remote.address, "53")}`,
    );
    const events = (await eventsOf(trace)).filter(({ proto }) => proto === "udp");
    const of = (packet) => events.filter((it) => it.packet === packet);
    expect(of(1)).toMatchObject([
      {
        hook: "kernel",
        verdict: "NETFILTER_DROP",
        table: "node",
        chain: "pods",
        dport: 54,
        device: "web0",
      },
    ]);
    expect(of(2)).toMatchObject([{ program: { name: "from_pod" }, outcome: "drop", dport: 55 }]);
    const closedPort = {
      hook: "kernel",
      verdict: "NO_SOCKET",
      program: { id: 0, name: expect.stringMatching(/udp.*rcv/) },
      dport: 53,
    };
    expect(of(3)).toMatchObject([
      { program: { name: "from_pod" }, entered: { daddr: "10.96.0.1" }, daddr: db.address },
      { program: { name: "to_pod" }, daddr: db.address },
      { ...closedPort, netns: `pid ${db.pid}` },
    ]);
    expect(of(4)).toMatchObject([{ outcome: "redirect" }, { ...closedPort, device: "overlay" }]);
    expect(events).toHaveLength(7);
  }, 600_000);

  test("a packet is followed into another sk_buff, and a run of an object has its keys", async () => {
    const { sandbox } = setting();
    const pass = compileSource(sandbox, "pass", `SEC("tc") int pass(void *ctx) { return 0; }`);
    sandbox.sh(`ip netns add from; ip netns add router; $BPFTOOL prog load ${pass} ${BPFFS}/pass
      nsenter --net=/run/netns/router sh -ec 'echo 1 > /proc/sys/net/ipv6/conf/all/forwarding
        printf "%s\\n" "link add in up type veth peer name out netns from" "link add vx up type vxlan id 5 remote 10.2.0.2 dstport 4789" \\
          "link set in address 2:0:0:0:0:1" "address add fd05::1/64 dev vx nodad" "neighbour add fd05::2 dev vx lladdr 2:0:0:0:0:2" | ip -batch -
        for it in in vx; do tc qdisc add dev $it clsact; done
        tc filter add dev in ingress bpf da pinned ${BPFFS}/pass; tc filter add dev vx egress bpf da pinned ${BPFFS}/pass'
      printf "%s\\n" "link set out up" "address add fd05::3/64 dev out nodad" "neighbour add fd05::2 dev out lladdr 2:0:0:0:0:1" |
        nsenter --net=/run/netns/from ip -batch -`);
    using trace = new PacketTrace({
      device: "in",
      netns: sandbox.outside("/run/netns/router"),
      where: "dport == 53",
      follow: true,
    });
    sandbox.sh(sendTo({ enter: "nsenter --net=/run/netns/from" }, "fd05::2", "53"));
    const events = await eventsOf(trace);
    expect(events.slice(0, 2).map((it) => `${it.packet} ${it.device}`)).toEqual(["1 in", "1 vx"]);
    sandbox.sh(`ip netns del from; ip netns del router; rm ${BPFFS}/pass`);

    using runner = new ObjectRunner(BpfObject.read(fixture("trace/causes")), {
      entry: "route",
      explain: true,
    });
    const { steps } = runner.run({
      data: Buffer.from(`${"00".repeat(12)}08004500${"00".repeat(44)}`, "hex"),
    });
    expect(steps.find(({ call }) => call === "lookup")).toMatchObject({
      map: expect.any(String),
      key: expect.anything(),
    });
  }, 600_000);

  test("denials by a cgroup, a device and an LSM program name the process, the operation and the owner", async () => {
    const { sandbox, node } = setting();
    const { web } = node.pods;
    using trace = new DenialTrace({ pod: web.uid, explain: true });
    const refused = `echo > /dev/udp/10.96.0.2/80; head -c1 /dev/full; perl -e "socket(S, 2, 3, 253)"`;
    sandbox.run(["bash", "-c", `${refused}; echo 0 > ${web.cgroup}/cgroup.procs; ${refused}`]);
    const common = { errno: "EPERM", owner: "agent.service" };
    expect(await eventsOf(trace)).toMatchObject([
      {
        ...{
          ...common,
          operation: "connect",
          details: { proto: "udp", address: "10.96.0.2", port: 80 },
        },
        ...{ process: { comm: "bash", pod: web.uid }, program: { name: "balance" } },
        steps: [
          { program: "balance", map: "services", key: "10.96.0.2", value: { addr: "0.0.0.0" } },
        ],
      },
      {
        ...common,
        operation: "device",
        details: { path: "/dev/full", access: "read" },
        process: { comm: "head" },
      },
      {
        ...common,
        operation: "socket_create",
        details: { protocol: 253 },
        program: { name: "guard_sockets" },
      },
    ]);
  }, 600_000);
}
