// kernels: 6.1 (newest)
// Every command on the whole machine, on a node in the shape of a real one.
import { afterAll, beforeAll } from "vitest";
import { PacketTrace } from "../../src/index";
import { BPFFS, expect, KERNEL, test, until } from "../support/harness";
import { arrives, buildNode, DEAD, LIVE, XDP_TOOLS } from "../support/node";
import { Sandbox } from "../support/sandbox";
import { testExplaining } from "../trace/on-the-node";
import { edgeTexts } from "../views/support";
import { answers, chainTexts, eventsOf } from "./support";

const IS_CLASSIC = KERNEL === "6.1";
const SAME_EVERYWHERE = "it does not depend on the kernel, and runs on 6.1";
const [FROM_WEB, TO_WEB] = IS_CLASSIC
  ? ["tc clsact/ingress", "tc clsact/egress"]
  : ["tcx_ingress", "tcx_egress"];
const [FROM_DB, TO_DB] = IS_CLASSIC ? [FROM_WEB, TO_WEB] : ["netkit_peer", "netkit_primary"];

// One node serves every test, in this order, since building it is most of the cost.
let sandbox;
let node;
beforeAll(async () => {
  sandbox = await Sandbox.open();
  node = await buildNode(sandbox);
}, 600_000);
afterAll(() => sandbox.close());

const carriesTraffic = () => {
  const { pods, remote } = node;
  expect(arrives(sandbox, pods.web, pods.db, 53)).toBe(true);
  expect(arrives(sandbox, pods.web, remote, 53)).toBe(true);
};

test("the node routes, translates and refuses as it says", () => {
  const { web, db } = node.pods;
  carriesTraffic();
  expect(arrives(sandbox, web, db, 53, "10.96.0.1")).toBe(true);
  expect([54, 55].map((port) => arrives(sandbox, web, db, port))).toEqual([false, false]);
  const inPod = (line) =>
    sandbox.run(["bash", "-c", `echo 0 > ${web.cgroup}/cgroup.procs; ${line}`]).stderr;
  expect(inPod("echo > /dev/udp/10.96.0.2/80")).toContain("not permitted");
  expect(inPod("cat /dev/full")).toContain("not permitted");
});

testExplaining(() => ({ sandbox, node }));

test("each command names the pods, the host's ends and the real program behind the dispatcher", () => {
  const { web } = node.pods;
  const lines = [
    "net show pod web",
    "net show netns all",
    "net explain pod shop/db",
    "net explain dev uplink",
    "prog why name xdpfilt_alw_udp",
    `map why pinned ${LIVE}/tracked_connections`,
    "graph",
    `cgroup explain ${web.cgroup}`,
    `map count pinned ${LIVE}/policy`,
    `map lookup pinned ${LIVE}/routes key 64 0 0 0 0 0 0 2 10 0 9 77 ${"0 ".repeat(12)}`,
    "doctor",
  ];
  const live = answers(sandbox, ...lines, "snapshot file node.tar entries");
  const [[ofWeb], all, dbPath, uplinkPath, member, connections, graph, inCgroup, rules, route] =
    live;
  expect(ofWeb.tc).toEqual([]);
  expect(ofWeb.host_end.tc).toMatchObject(Array(2).fill({ devname: "web0", pod: "shop/web" }));
  expect(all.find(({ netns }) => netns.process?.pid === web.pid).netns.process).toMatchObject({
    ...{ pod: web.uid, pod_name: "shop/web", container: web.container },
  });
  expect(all[0].xdp).toMatchObject([{ devname: "uplink", members: [{ name: "xdpfilt_alw_udp" }] }]);
  expect(
    dbPath.map(
      (it) => `${it.direction} ${it.hook} ${it.device} ${it.name.split(":")[0]} ${it.pod}`,
    ),
  ).toEqual([`ingress ${TO_DB} db0 to_pod shop/db`, `egress ${FROM_DB} db0 from_pod shop/db`]);
  expect(uplinkPath.map(({ name }) => name)).toEqual(["xdp_dispatcher", "xdpfilt_alw_udp"]);
  expect(member).toMatchObject({ use: "running", runs_on: ["xdp uplink"] });
  expect(connections.name).toBe("tracked_connections");
  expect(chainTexts(connections)).toContainEqual(
    expect.stringMatching(/^process agent.*agent.service$/),
  );
  expect(edgeTexts(graph)).toContain("tracing link -runs-> xdpfilt_alw_udp");
  expect(inCgroup.map(({ name }) => name).sort()).toEqual(["balance", "guard_devices"]);
  expect([rules, route.formatted.value.identity]).toEqual([18, 1009]);

  const advised = (findings) => findings.map(({ problem }) => problem);
  const recorded = lines.map((line) => sandbox.json(`--from node.tar ${line}`));
  expect(recorded.slice(2, -1)).toEqual(live.slice(2, -2));
  expect(recorded[0]).toEqual(live[0]);
  expect(advised(recorded.at(-1))).toEqual(advised(live.at(-2)));
  const [{ maps }] = sandbox.json("--from node.tar top maps");
  expect(
    maps
      .slice(0, 2)
      .map(({ name, owner }) => `${name} ${owner}`)
      .sort(),
  ).toEqual(["tracked_connections agent.service", `tracked_connections pins in ${DEAD}`]);

  const { stdout, stderr } = sandbox.tsbpf("net show dev uplink");
  expect(stdout).toBe(sandbox.bpftoolOk("net show dev uplink"));
  expect(stderr).toMatch(/on uplink, xdpfilt_alw_udp id \d+ runs in place of/);
  expect(sandbox.ok("metrics")).toContain('name="tracked_connections"');
}, 600_000);

test("net trace follows a pod through the host's end, a dispatcher and an upgrade", async () => {
  const { pods, remote } = node;
  const changes = [];
  const where = "proto == udp and verdict == drop";
  using ofWeb = new PacketTrace({
    netns: { pid: pods.web.pid },
    where,
    onChange: (it) => changes.push(it),
  });
  using all = new PacketTrace({ where });
  const send = () => {
    arrives(sandbox, pods.web, pods.db, 55);
    arrives(sandbox, pods.db, pods.web, 56);
  };
  send();
  arrives(sandbox, remote, remote, 9, "192.168.0.1");
  const [old] = ofWeb.programs.filter(({ name }) => name === "from_pod");
  await node.upgrade();
  const hasNew = (trace) => trace.programs.filter(({ name }) => name === "from_pod").length === 2;
  const refusals = () =>
    [ofWeb, all].flatMap((it) => it.untraced.filter((line) => line.startsWith("from_pod")));
  await until(() => refusals().length > 0 || (hasNew(ofWeb) && hasNew(all)));
  expect(refusals()).toEqual([]);
  send();
  // An observer that stayed would keep the old program loaded.
  await until(() => sandbox.bpftool(`prog show id ${old.id}`).status !== 0);

  const lines = async (trace) =>
    (await eventsOf(trace))
      .filter(({ hook }) => hook !== "kernel")
      .map((it) => `${it.device} ${it.hook} ${it.program.name} ${it.dport}`);
  const [web, db] = [`web0 ${FROM_WEB} from_pod 55`, `db0 ${FROM_DB} from_pod 56`];
  expect(await lines(ofWeb)).toEqual([web, web]);
  expect(await lines(all)).toEqual([web, db, "uplink xdp xdpfilt_alw_udp 9", web, db]);
  expect(changes.flatMap(({ added }) => added.map(({ name }) => name))).toContain("from_pod");
}, 600_000);

test("diff sees a flipped policy entry, and no difference in an agent's upgrade", ({ skip }) => {
  skip(!IS_CLASSIC, SAME_EVERYWHERE);
  sandbox.ok("snapshot file before.tar entries");
  sandbox.bpftoolOk(`map update pinned ${LIVE}/policy key 233 3 0 0 0 54 17 0 value 0`);
  const changes = JSON.parse(sandbox.tsbpf("-j diff node.tar").stdout).filter(
    ({ name }) => name !== "tracked_connections",
  );
  expect(changes.filter(({ kind }) => kind === "program")).toEqual([]);
  expect(changes).toContainEqual(
    expect.objectContaining({ name: "policy", detail: "of its entries, 1 changed" }),
  );
}, 600_000);

test("doctor finds what the dead agent left, and prune removes only that", () => {
  const findings = JSON.parse(sandbox.tsbpf("-j doctor").stdout);
  const named = (check) => findings.filter((it) => it.check === check).map(({ name }) => name);
  expect(named("empty_tail_call_slot")).toEqual(["from_pod"]);
  expect(named("can_deny")).toEqual(["guard_sockets"]);
  expect(named("unreachable_map").sort().join(" ")).toBe(
    "datapath.rodata drops policy routes services stages tracked_connections",
  );

  const before = sandbox.pins();
  expect(sandbox.tsbpf("prune yes").stderr).toContain("'yes' needs a DIR");
  const [plan, done] = answers(sandbox, "prune", `prune ${BPFFS} yes`);
  expect(done).toEqual({ ...plan, pruned: true });
  expect(plan.steps[0].text).toBe(`unpin ${DEAD}/link`);
  expect(plan.bytes_freed).toBeGreaterThan(10_000_000);
  expect(sandbox.pins()).toEqual(before.filter((it) => !it.startsWith("old-agent/")));
  const isLoaded = ({ kind, id }) =>
    sandbox.bpftool(`${kind.replace("ram", "")} show id ${id}`).status === 0;
  carriesTraffic();
  expect(plan.frees.filter(isLoaded)).toEqual([]);
}, 600_000);

test("libxdp is never left wedged, and a dispatcher that is off its device is found and pruned", () => {
  for (const name of ["xdpfilt_alw_udp", "xdp_dispatcher"])
    expect(sandbox.tsbpf(`prog unload name ${name}`).stderr).toMatch(
      /run xdp-loader unload uplink --(id \d+|all)\n/,
    );
  sandbox.sh("ip link set uplink xdpgeneric off");
  const findings = JSON.parse(sandbox.tsbpf("-j doctor").stdout);
  expect(findings.find(({ check }) => check === "detached_dispatcher").problem).toContain(
    "xdpfilt_alw_udp",
  );
  expect(sandbox.json(`prune ${BPFFS}/xdp yes`).frees.map(({ name }) => name)).toContain(
    "xdp_dispatcher",
  );
  sandbox.sh(`${XDP_TOOLS}xdp-filter load -m skb -f udp uplink`);
}, 600_000);
