import { once } from "node:events";
import { readFileSync } from "node:fs";
import { deleteWhere, MapView, MapWatcher } from "../../src/index";
import { expect, test, until } from "../support/harness";
import { CACHE } from "../support/paths";
import { create, line, loadConnections, open, pinned, runProgram } from "./support";

const CONNS = pinned("conns");
const packets = (sandbox, words) =>
  sandbox.json(line(`map dump ${CONNS} ${words}`)).map((it) => it.formatted.value.packets);

test("where, sort and limit choose entries over many batches, and keep bpftool's form", ({
  sandbox,
}) => {
  loadConnections(sandbox, 20_000);
  const where = "where 'saddr in 10.0.0.0/24 and dport == 443 and packets > 250'";
  expect(packets(sandbox, `${where} sort packets`)).toEqual([251, 253, 255]);
  expect(sandbox.ok(line(`map count ${CONNS} where 'dport == 443'`))).toBe("10000\n");
  expect(packets(sandbox, "sort bytes desc limit 3")).toEqual([19_999, 19_998, 19_997]);
  expect(packets(sandbox, "sort saddr")).toEqual(Array.from({ length: 20_000 }, (_, i) => i));
  expect(packets(sandbox, "sort packets limit 300")).toEqual(
    Array.from({ length: 300 }, (_, i) => i),
  );
  expect(packets(sandbox, "limit 0")).toEqual([]);
  const theirs = sandbox.bpftoolJson(`map dump ${CONNS}`);
  expect(sandbox.json(`map dump ${CONNS} limit 9000`)).toEqual(theirs.slice(0, 9000));
  const open = theirs.filter((it) => it.formatted.value.state === "OPEN");
  expect(sandbox.json(line(`map dump ${CONNS} where 'state == OPEN'`))).toEqual(open);
  expect(sandbox.json(`map dump ${CONNS} sort state limit 500`)).toEqual(
    theirs.filter((it) => it.formatted.value.state === "NEW").slice(0, 500),
  );
});

test.for([
  ["mixed", "prot == 1", 'there is no member "prot"; the members are key, peer, mac'],
  ["mixed", "hops.addr == 1.2.3.4", "there is no member"],
  ["mixed", "addr == 1.2.3.4", "'addr' needs an index, as in value.hops[0].addr"],
  ["mixed", "a.b[3] == 1", "'a.b[3]' is past the end of an array of 3"],
  ["mixed", "a == 1", "'a' is no single value; its members are port, b"],
  ["mixed", "word == 10.0.0.5", "'as word=ipv4' reads it as an address"],
  ["mixed", "src_ip == 10.0.0.0/8", "'in' tests for a network"],
  ["mixed", "src_ip == 10.0.0.256", "'src_ip' takes an IPv4 address"],
  ["mixed", "src_ip == vlan", "'src_ip' is an IPv4 address, and 'vlan' is a number"],
  ["mixed", "vlan == ", "expected a member or a value at the end"],
  ["mixed", "(vlan == 1", "expected ')' at the end"],
  ["mixed", "process.exit(3)", 'expected an operator or the end at character 13, not "("'],
  ["mixed", `${"(".repeat(100)}vlan`, "nested more than 64 deep"],
  ["conns", "comm == curl", "'comm' takes text in quotes"],
  ["conns", "state == OPN", "one of NEW, OPEN, CLOSED"],
])("where on %s refuses `%s`, and prints nothing", ([map, where, message], { sandbox }) => {
  loadConnections(sandbox, 1);
  const { status, stdout, stderr } = sandbox.tsbpf([
    ...line(`map dump ${pinned(map)} where`),
    where,
  ]);
  expect([status, stdout]).toEqual([255, ""]);
  expect(stderr).toContain(message);
});

test("delete where counts, tries first, and refuses an array", ({ sandbox }) => {
  loadConnections(sandbox, 20_000);
  const remove = `map delete ${CONNS} where 'dport == 80'`;
  expect(sandbox.ok(line(`${remove} dry_run`))).toBe("would delete 10000 entries\n");
  expect(sandbox.json(line(remove))).toEqual({ matched: 10_000, deleted: 10_000 });
  const ports = sandbox.bpftoolJson(`map dump ${CONNS}`).map((it) => it.formatted.key.dport);
  expect(ports).toEqual(Array(10_000).fill(47873));
  const array = create(sandbox, "array", "array", 4, 4, 2);
  expect(sandbox.tsbpf(line(`map delete ${array} where 'key == 1'`)).stderr).toContain(
    "cannot be deleted",
  );
});

test("an entry that has gone before it is deleted is no error, and is not counted", ({
  sandbox,
}) => {
  loadConnections(sandbox, 10);
  using map = open(sandbox, "conns");
  const view = new MapView(map);
  const { scalar } = view.forms.members.findScalar("packets");
  const { rank } = scalar;
  const gone = map.nextKey(map.nextKey());
  // The test of an entry runs between the reading and the deleting.
  scalar.rank = (data, at) => {
    map.delete(gone);
    return rank(data, at);
  };
  expect(deleteWhere(view, "packets >= 0")).toEqual({ matched: 10, deleted: 9, undecided: 0 });
  expect(map.nextKey()).toBeUndefined();
});

test("a watcher sees what is added, changed and removed, where it matches before or after", async ({
  sandbox,
}) => {
  loadConnections(sandbox, 0);
  using map = open(sandbox, "conns");
  const view = new MapView(map);
  for (const proto of [1, 2, 3, 4]) view.set({ proto }, { packets: proto });
  const watcher = await MapWatcher.start(view, { where: "packets < 4" });
  view.set({ proto: 1 }, { packets: 11, comm: "x" });
  view.set({ proto: 4 }, { packets: 44 });
  view.set({ proto: 5 }, {});
  deleteWhere(view, "proto == 2");
  const { changes } = await watcher.sample();
  expect(changes.toSorted((a, b) => a.key.proto - b.key.proto)).toMatchObject([
    {
      change: "changed",
      key: { proto: 1 },
      members: [
        { member: "packets", before: 1n, after: 11n, growth: 10n },
        { member: "comm", before: "", after: "x" },
      ],
    },
    { change: "removed", key: { proto: 2 }, value: { packets: 2n } },
    { change: "added", key: { proto: 5 } },
  ]);
  expect((await watcher.sample()).changes).toEqual([]);
});

test("map watch prints changes with rates, and ends on a signal with status 0", async ({
  sandbox,
}) => {
  loadConnections(sandbox, 1);
  const child = sandbox.spawn([
    ...sandbox.tsbpfCommand,
    ...line(`map watch ${CONNS} interval 0.05`),
  ]);
  let text = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (it) => (text += it));
  await until(() => text.includes("watching 1 entry"));
  runProgram(sandbox, "count_each_connection");
  await until(() => /^\d\d:\d\d:\d\d \+ saddr=10.0.0.1 .*: {2}packets=1 bytes=1500/m.test(text));
  using map = open(sandbox, "conns");
  new MapView(map).set(
    { saddr: "10.0.0.1", daddr: "192.168.0.1", sport: 1025, dport: 443, proto: 6 },
    { bytes: 2500 },
  );
  const [, rate] = await until(() =>
    /~ saddr=10.0.0.1 .*: {2}bytes 1500 -> 2500 \(\+([\d.]+)\/s\)\n/.exec(text),
  );
  expect(Number(rate)).toBeLessThan(1000 / 0.04);
  child.kill("SIGINT");
  expect((await once(child, "exit"))[0]).toBe(0);
  expect(sandbox.json(`map watch ${CONNS} interval 0.01 count 2`)).toEqual([]);
});

test("watch and top have the last part of an interval too", async ({ sandbox }) => {
  loadConnections(sandbox, 0);
  const child = sandbox.spawn([
    ...sandbox.tsbpfCommand,
    ...line(`map watch ${CONNS} interval 1h duration 5m`),
  ]);
  let text = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (it) => (text += it));
  await until(() => text.includes("watching 0 entries"));
  sandbox.ok(`map update ${CONNS} key json {"proto":6} value json {"bytes":7}`);
  child.kill("SIGINT");
  await once(child, "close");
  expect(text).toMatch(/ \+ saddr=.*bytes=7/);
  expect(sandbox.json("top interval 1h duration 0.05")).toHaveLength(1);
});

test("metrics map labels values by their key, keeps to its limit, and passes promtool", async ({
  sandbox,
}) => {
  await sandbox.isolateProcesses();
  loadConnections(sandbox, 5);
  sandbox.ok(
    `--human map update ${pinned("per_cpu")} key json 443 value json {"packets":2} per_cpu`,
  );
  const { stderr } = sandbox.tsbpf(
    line(`metrics map ${CONNS} where 'packets > 0' limit 9 map ${pinned("per_cpu")} file out.prom`),
  );
  const text = readFileSync(sandbox.file("out.prom"), "utf8");
  sandbox.sh(`${CACHE}/prometheus/usr/bin/promtool check metrics < out.prom`);
  const series = text.match(/^tsbpf_map_value.*"conns".*/gm);
  expect(series).toHaveLength(9);
  expect(series[0]).toMatch(
    /saddr="10.0.0.(\d)",daddr="192.168.0.1",sport="102\d",dport="\d+",proto="6",member="packets"} \1$/,
  );
  expect(text).toMatch(/^tsbpf_map_series_dropped{id="\d+",name="conns"} 3$/m);
  expect(text).toContain(
    `name="per_cpu",key="443",member="packets"} ${2 * Number(sandbox.sh("getconf _NPROCESSORS_CONF"))}\n`,
  );
  expect(stderr).toContain("3 series past the limit of 9 are left out");
  expect(stderr).toContain("since they are no numbers: state, comm");
});
