// kernels: 6.1 newest

import { readFileSync } from "node:fs";
import { BpfMap, ChangeMonitor, Program } from "../../src/index";
import { eventsOf } from "../machine/support";
import { compileSource, nativeFixture } from "../support/fixtures";
import { BPFFS, expect, fixture, KERNEL, test } from "../support/harness";
import { lineOf } from "../trace/causes";

const [PINS, AGENT] = [`${BPFFS}/p`, nativeFixture("changer")];
const [POLICY, XDP] = [`${PINS}/policy_by_identity`, `${PINS}/expire_by_packet_length`];

function load(sandbox) {
  sandbox.bpftoolOk(`prog loadall ${fixture("trace/removers")} ${PINS} pinmaps ${PINS}`);
  const map = BpfMap.pinned(sandbox.outside(POLICY));
  return Object.assign(map, {
    put: (key) => map.update(key, Buffer.from(Uint32Array.of(key).buffer)),
  });
}

test("each removal from one map has its author and its key: bpftool, an agent, a program and the LRU", async ({
  sandbox,
}) => {
  using map = load(sandbox);
  using program = Program.pinned(sandbox.outside(XDP));
  using tiny = BpfMap.pinned(sandbox.outside(`${PINS}/tiny`));
  for (const key of [1, 2, 3, 4, 64]) map.put(key);
  using monitor = new ChangeMonitor({ mapId: map.info().id, programs: true });
  using failures = new ChangeMonitor({ mapId: tiny.info().id, programs: true, failed: true });
  using narrow = new ChangeMonitor({ mapId: map.info().id, where: "key in (2, 4) and value != 7" });
  sandbox.sh(`$BPFTOOL map delete pinned ${POLICY} key 1 0 0 0; $BPFTOOL map update pinned ${PINS}/tiny key 9 0 0 0 value 9 0 0 0
    echo 0 > ${sandbox.cgroup("agent.service")}/cgroup.procs; ${AGENT} delete ${POLICY} 2; ${AGENT} clear ${POLICY} 3 4 5`);
  for (const length of [64, 65, 102, 103]) program.run({ data: Buffer.alloc(length) });
  const written = [102, ...Array.from({ length: 600 }, (_, i) => 1000 + i)];
  for (const key of written.slice(1)) map.put(key);

  const [byTool, byAgent, batch, ...rest] = await eventsOf(monitor);
  const deletion = {
    operation: "map_delete_elem",
    object: { name: "policy_by_identity" },
    result: "ok",
  };
  const inProgram = (comment) => ({
    program: "expire_by_packet_length",
    line: lineOf("removers", comment),
  });
  expect([byTool, byAgent, batch, ...rest.slice(0, 2)]).toMatchObject([
    { ...deletion, key: 1, process: { comm: expect.stringMatching(/bpftool|^ld-/) } },
    {
      ...deletion,
      key: 2,
      process: { comm: expect.stringContaining("changer"), unit: "agent.service" },
    },
    {
      operation: "map_delete_batch",
      count: 2,
      entries: [{ key: 3 }, { key: 4 }],
      key: 5,
      reason: "there is no such key",
    },
    { ...deletion, key: 64, program: inProgram("expire") },
    { operation: "map_update_elem", key: 102, value: 102, program: inProgram("either") },
  ]);
  const gone = written.filter((key) => !map.lookup(key));
  expect(gone.length).toBeGreaterThan(300);
  expect(
    rest
      .slice(2)
      .map((it) => `${it.operation} ${it.key}`)
      .sort(),
  ).toEqual(gone.map((key) => `lru_evict ${key}`).sort());
  expect(await eventsOf(failures)).toMatchObject([
    { key: 103, result: "E2BIG", reason: "the map is full at 1 of 1" },
  ]);
  expect(await eventsOf(narrow)).toMatchObject([{ key: 2 }, { entries: [{ key: 4 }] }]);
  expect([monitor.lost, monitor.unseen]).toEqual([
    0n,
    [expect.stringContaining("a store through a pointer")],
  ]);
}, 600_000);

test("whoever detaches is named with the program and the hook, and a failure says why", async ({
  sandbox,
}) => {
  using _ = load(sandbox);
  sandbox.sh(`ip link add a0 type veth peer name a1; tc qdisc add dev a0 clsact
    tc filter add dev a0 ingress pref 5 bpf da pinned ${PINS}/classify; ip link set a0 xdpgeneric pinned ${XDP}
    $TSBPF link create pinned ${XDP} ${BPFFS}/link dev a1`);
  using monitor = new ChangeMonitor();
  sandbox.sh(`set +e; tc filter del dev a0 ingress pref 5; ip link set a0 mtu 1400; ip link set a0 xdpgeneric off
    ip link set a1 xdpgeneric pinned ${XDP}; $BPFTOOL link detach pinned ${BPFFS}/link; rm ${BPFFS}/link
    tc filter add dev a0 egress bpf da pinned ${PINS}/classify; tc qdisc del dev a0 clsact
    ${AGENT} load; setpriv --bounding-set -bpf,-sys_admin,-net_admin ${AGENT} load; true`);
  const changes = (await eventsOf(monitor)).filter(({ object, operation, result }) =>
    result === "ok"
      ? operation !== "btf_load" && !/^(libbpf_|det_|$)/.test(object?.name ?? "x")
      : true,
  );
  const lines = changes.map((it) =>
    [
      it.process.comm.replace(/^ld-.*/, "bpftool").replace(/^changer.*/, "agent"),
      it.operation,
      it.object?.name,
      it.target,
      it.result,
    ]
      .filter(Boolean)
      .join(" "),
  );
  // Without privilege, libbpf's own probes fail first.
  expect(lines.slice(0, 9)).toEqual(
    [
      "tc tc_filter_del classify tc clsact/ingress a0 ok",
      "ip xdp_detach expire_by_packet_length xdp a0 ok",
      "ip xdp_attach expire_by_packet_length xdp a1 EEXIST",
      "bpftool link_detach expire_by_packet_length xdp a1 ok",
      expect.stringMatching(/^rm obj_unpin expire_by_packet_length \/link .*ok$/),
      "tc tc_filter_add classify tc clsact/egress a0 ok",
      "tc tc_qdisc_del classify a0 ok",
      "agent prog_load careless EACCES",
      "agent prog_load EPERM",
    ].map((it) =>
      typeof it === "string"
        ? expect.stringMatching(it.replace(/( a[01])/, "$1( in netns .*)?"))
        : it,
    ),
  );
  expect([...new Set(changes.flatMap(({ reason }) => reason ?? []))].slice(0, 3)).toEqual([
    expect.stringMatching(
      /^the hook already has expire_by_packet_length \(id \d+\), by link \d+; the kernel says: /,
    ),
    "the verifier says: R0 !read_ok",
    expect.stringMatching(/^the process lacks CAP_BPF/),
  ]);
}, 600_000);

test("a program that leaves its hook has a line, however it leaves", async ({ sandbox }) => {
  using map = load(sandbox);
  const [kept, removed] = [sandbox.cgroup("kept"), sandbox.cgroup("removed")];
  const skb = (name) =>
    compileSource(sandbox, name, `SEC("cgroup_skb/ingress") int ${name}(void *ctx) { return 1; }`);
  sandbox.sh(`$BPFTOOL prog load ${skb("first")} ${BPFFS}/first; $BPFTOOL prog load ${skb("second")} ${BPFFS}/second
    for it in ${kept} ${removed}; do $BPFTOOL cgroup attach $it ingress pinned ${BPFFS}/first; done
    ip link add a0 type veth peer name a1; ip link add b0 type veth peer name b1; ip link set a1 xdpgeneric pinned ${XDP}
    tc qdisc add dev b0 clsact; tc filter add dev b0 ingress bpf da pinned ${PINS}/classify
    ip netns add pod; ip link add c0 type veth peer name c1; ip link set c0 xdpgeneric pinned ${XDP}
    ip link set c1 xdpgeneric pinned ${XDP}
    $TSBPF link create pinned ${XDP} ${BPFFS}/link dev b1; ln ${BPFFS}/link ${BPFFS}/spare; $BPFTOOL map freeze pinned ${POLICY}`);
  using monitor = new ChangeMonitor();
  sandbox.sh(`ip link set c0 netns pod; ip link set c1 netns pod; rm ${BPFFS}/spare; ip link set a1 xdp off; ip link del a0; tc chain del dev b0 ingress chain 0; mv ${BPFFS}/second ${BPFFS}/link
    $BPFTOOL cgroup detach ${kept} ingress pinned ${BPFFS}/link; rmdir ${removed}; ${AGENT} clear ${POLICY} 3 4 || true`);
  const changes = (await eventsOf(monitor)).filter(
    ({ operation }) => !/load|create|bind|update/.test(operation),
  );
  changes.push(...changes.splice(7).sort((a, b) => a.operation.localeCompare(b.operation)));
  const line = (operation, name, target) => ({
    operation,
    object: { name },
    target: expect.stringContaining(target),
  });
  expect(changes[0].reason).toBeUndefined();
  expect(changes).toMatchObject([
    line("obj_unpin", "expire_by_packet_length", "/spare"),
    {
      operation: "xdp_detach",
      reason: expect.stringMatching(/^nothing is detached: .* generic mode$/),
    },
    line("device_del", "expire_by_packet_length", "a1"),
    line("tc_chain_del", "classify", "tc clsact/ingress b0"),
    {
      ...line("obj_unpin", "expire_by_packet_length", "/link"),
      reason: expect.stringContaining("leaves xdp b1"),
    },
    line("prog_detach", "first", "kept"),
    {
      operation: "map_delete_batch",
      object: { id: map.info().id },
      count: 0,
      reason: "the map is frozen",
    },
    line("gone", "first", "removed"),
    ...Array(2).fill({ operation: "moved" }),
  ]);
  expect(changes[6].key).toBeUndefined();
  for (const { target, reason } of changes.slice(-2))
    expect(reason).toContain(`${target.slice(0, 6)} in netns`);
}, 600_000);

test("a device has its new name at once, and each way in which a filter goes has its line", async ({
  sandbox,
  skip,
}) => {
  skip(KERNEL !== "newest", "it is the same in each kernel");
  using _ = load(sandbox);
  sandbox.sh(`ip link add a0 type veth peer name a1; ip link set a0 xdp pinned ${XDP}
    tc qdisc add dev a0 clsact; tc qdisc add dev a1 root handle 1: prio; tc filter add dev a1 parent 1: bpf da pinned ${PINS}/classify
    tc qdisc add dev a1 ingress_block 7 clsact; tc filter add block 7 prio 1 bpf da pinned ${PINS}/classify`);
  using monitor = new ChangeMonitor();
  sandbox.sh(`ip link set a0 name uplink; ip link set uplink xdp off; tc filter del block 7 prio 1
    tc qdisc replace dev a1 root handle 1: prio; tc qdisc replace dev a1 root handle 2: pfifo
    for it in 1 2; do tc filter add dev uplink ingress prio $it bpf da pinned ${PINS}/classify; done
    tc filter del dev uplink ingress prio 1; tc filter del dev uplink ingress
    $BPFTOOL prog pin pinned ${XDP} ${BPFFS}/a.b || true`);
  expect(
    (await eventsOf(monitor)).filter(({ operation }) => /^(xdp|tc|obj)_/.test(operation)),
  ).toMatchObject([
    { operation: "xdp_detach", target: expect.stringMatching(/^xdp uplink/) },
    { operation: "tc_filter_del", target: "tc block 7" },
    ...["qdisc_del", "filter_add", "filter_add", "filter_del", "filter_del"].map((it) => ({
      operation: `tc_${it}`,
      object: { name: "classify" },
    })),
    { operation: "obj_pin", reason: expect.stringContaining("dot") },
  ]);
}, 600_000);

test("where finds a port whose byte order is not declared", async ({ sandbox }) => {
  const source = `struct vip { __u16 port, proto; };
    struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 8); __type(key, struct vip); __type(value, int); } vips SEC(".maps");
    SEC("tc") int none(void *ctx) { return 0; }`;
  sandbox.bpftoolOk(
    `prog loadall ${compileSource(sandbox, "vips", source)} ${PINS} pinmaps ${PINS}`,
  );
  using monitor = new ChangeMonitor({ where: "port == 443" });
  sandbox.sh(`for port in "1 187" "0 80"; do $BPFTOOL map update pinned ${PINS}/vips key $port 6 0 value 1 0 0 0; done
    $BPFTOOL map delete pinned ${PINS}/vips key 1 187 6 0`);
  const changes = (await eventsOf(monitor)).filter(({ object }) => object.name === "vips");
  expect(changes.map(({ operation }) => operation)).toEqual(["map_update_elem", "map_delete_elem"]);
}, 600_000);

test("threads that preempt each other are each seen once, and a flood of other keys hides no wanted one", async ({
  sandbox,
  skip,
}) => {
  skip(KERNEL !== "newest", "only the newest guest preempts");
  using map = load(sandbox);
  const mapId = map.info().id;
  {
    using monitor = new ChangeMonitor({ mapId });
    sandbox.sh(`for i in 1 2 3 4; do ${AGENT} rate ${POLICY} 3000 & done; wait`);
    const calls = (await eventsOf(monitor)).map((it) => `${it.process.pid} ${it.value}`);
    expect([calls.length, new Set(calls).size, monitor.lost]).toEqual([12_000, 12_000, 0n]);
  }
  using monitor = new ChangeMonitor({ mapId, where: "key == 2 or key in (3, 256)" });
  sandbox.sh(
    `${AGENT} rate ${POLICY} 30000; for key in 2 4 256; do ${AGENT} delete ${POLICY} $key; done`,
  );
  expect([await eventsOf(monitor), monitor.lost]).toMatchObject([[{ key: 2 }, { key: 256 }], 0n]);
}, 600_000);

test("a filter hides nothing that it needs: a map in another's place, or the program that a hook has got", async ({
  sandbox,
  skip,
}) => {
  skip(KERNEL !== "newest", "it is the same in each kernel");
  using map = load(sandbox);
  const [mapId, next] = [map.info().id, `${BPFFS}/next`];
  sandbox.sh(
    `ip link add a0 type veth peer name a1; $TSBPF link create pinned ${XDP} ${BPFFS}/link dev a0`,
  );
  using byPin = new ChangeMonitor({
    mapId,
    follow: { pin: sandbox.outside(POLICY) },
    where: "key == 2",
  });
  using failures = new ChangeMonitor({ failed: true });
  sandbox.sh(`for it in next other; do $BPFTOOL prog loadall ${fixture("trace/removers")} ${BPFFS}/$it pinmaps ${BPFFS}/$it; done
    mv ${next}/policy_by_identity ${POLICY}; ${AGENT} delete ${POLICY} 2; ${AGENT} delete ${BPFFS}/other/policy_by_identity 2
    $TSBPF link update pinned ${BPFFS}/link pinned ${next}/expire_by_packet_length; ip link set a0 xdp pinned ${XDP} || true`);
  using successor = BpfMap.pinned(sandbox.outside(POLICY));
  using program = Program.pinned(sandbox.outside(`${next}/expire_by_packet_length`));
  expect(await eventsOf(byPin)).toMatchObject([{ key: 2, object: { id: successor.info().id } }]);
  const failed = await eventsOf(failures);
  expect(failed.filter(({ result }) => result === "ok")).toEqual([]);
  expect(failed.at(-1).reason).toContain(`(id ${program.info().id})`);
}, 600_000);

test("the lines of 1,000 mixed calls are those of strace, and nothing stays after SIGKILL", ({
  sandbox,
}) => {
  const cgroup = sandbox.cgroup("kubepods-pod6f1c2d3e_4a5b_4c6d_8e7f_9a0b1c2d3e4f.slice");
  const left =
    sandbox.sh(`$TSBPF --ndjson monitor changes pod 6f1c2d3e-4a5b-4c6d-8e7f-9a0b1c2d3e4f > out 2> err & monitor=$!
    until grep -q watching err || ! kill -0 $monitor; do sleep 0.2; done
    (echo 0 > ${cgroup}/cgroup.procs; strace -o calls -e trace=bpf ${AGENT} mixed ${BPFFS}/mixed)
    until grep -q map_freeze out || ! kill -0 $monitor; do sleep 0.2; done
    kill -KILL $monitor; for i in $(seq 100); do $BPFTOOL prog > left; grep -q tsbpf_ left || break; sleep 0.3; done; cat left`);
  expect(left).not.toContain("tsbpf_");
  const linesOf = (name) => readFileSync(sandbox.file(name), "utf8").trim().split("\n");
  const calls = linesOf("calls").flatMap((line) => {
    const [, command, errno = "ok"] = /^bpf\(BPF_(\w+), .* = (?:-1 (\w+)|\d)/.exec(line) ?? [];
    return command && command !== "MAP_LOOKUP_ELEM" ? `${command.toLowerCase()} ${errno}` : [];
  });
  const changes = linesOf("out").map((it) => JSON.parse(it));
  expect(calls.length).toBeGreaterThanOrEqual(1000);
  expect(changes.map((it) => `${it.operation} ${it.result}`)).toEqual(calls);
  expect([...new Set(changes.flatMap(({ reason }) => reason ?? []))].sort()).toEqual([
    "array maps need a key size of 4, not 8",
    "the key exists, and BPF_NOEXIST forbids that",
    "the map is full at 16 of 16",
    "there is no such key",
    "there is no such key, and BPF_EXIST asks for one",
  ]);
}, 600_000);
