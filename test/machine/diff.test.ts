import { readFileSync } from "node:fs";
import { diffMachines, Snapshot } from "../../src/machine";
import { BPFFS, expect, fixture, until } from "../support/harness";
import { loadFixture, pinned, tsbpfAll, veth } from "../support/network";
import { isLoaded, test } from "./support";

/** What has changed since before.tar in one object, since the machine may have others'. */
function changesOf(sandbox, kind, id) {
  return JSON.parse(sandbox.tsbpf("-j diff before.tar").stdout)
    .filter((it) => it.kind === kind && it.id === id)
    .map(({ change, detail }) => `${change} ${detail}`);
}

test("diff sees another XDP mode, and a second link to one hook", ({ sandbox }) => {
  const idOf = loadFixture(sandbox, "pods");
  veth(sandbox, "a");
  const link = (name) =>
    `link create ${pinned("pod_egress")} ${BPFFS}/${name} cgroup ${sandbox.cgroup()}`;
  tsbpfAll(sandbox, `net attach xdpdrv ${pinned("last_stage")} dev a0`, link("one"));
  sandbox.ok("snapshot file before.tar");
  tsbpfAll(
    sandbox,
    "net detach xdpdrv dev a0",
    `net attach xdpgeneric ${pinned("last_stage")} dev a0`,
    link("two"),
  );
  expect(changesOf(sandbox, "program", idOf("last_stage"))).toEqual([
    "changed on xdp a0: was driver mode, is generic mode",
  ]);
  expect(changesOf(sandbox, "program", idOf("pod_egress"))).toContainEqual(
    expect.stringMatching(/^changed on cgroup_inet_egress .*: was there once, is there 2 times$/),
  );
});

test("diff sees how a tc filter stands on its hook", ({ sandbox }) => {
  const id = loadFixture(sandbox, "pods")("to_pod");
  const add = (where, how = "da") =>
    `tc filter add dev lo ingress ${where} bpf ${how} pinned ${BPFFS}/to_pod`;
  const install = (line) =>
    sandbox.sh(`tc qdisc del dev lo clsact; tc qdisc add dev lo clsact; ${line}`);
  sandbox.sh(`tc qdisc add dev lo clsact; ${add("pref 5")}`);
  sandbox.ok("snapshot file before.tar");
  const was = "protocol all pref 5 chain 0 direct-action";
  for (const [line, is] of [
    [add("pref 5 handle 7"), undefined],
    [add("pref 6"), "protocol all pref 6 chain 0 direct-action"],
    [add("pref 5 chain 9"), "protocol all pref 5 chain 9 direct-action"],
    [add("pref 5 protocol arp"), "protocol arp pref 5 chain 0 direct-action"],
    [add("pref 5", ""), "protocol all pref 5 chain 0"],
    [`${add("pref 5")}; ${add("pref 5")}`, `${was} and ${was}`],
  ]) {
    install(line);
    expect(changesOf(sandbox, "program", id), line).toEqual(
      is ? [`changed on tc clsact/ingress lo: was ${was}, is ${is}`] : [],
    );
  }

  // A snapshot that does not record direct-action or constants is not taken to differ in them.
  const { machine } = Snapshot.parse(readFileSync(sandbox.file("before.tar")));
  const silent = {
    ...machine,
    maps: machine.maps.map(({ constantsHash, ...map }) => map),
    attachments: machine.attachments.map(({ hook: { directAction, ...hook }, ...it }) => ({
      ...it,
      hook,
    })),
  };
  expect(diffMachines(silent, machine).differences).toEqual([]);
});

test("diff sees a reload with another constant, which keeps the tag", async ({ sandbox }) => {
  const bytes = readFileSync(fixture("constant-limit"));
  const load = () => {
    sandbox.file("limit.o", bytes);
    sandbox.bpftoolOk(`prog load limit.o ${BPFFS}/limited`);
    const { tag, map_ids } = sandbox.bpftoolJson(`prog show ${pinned("limited")}`);
    return { tag, mapId: map_ids[0] };
  };
  const reload = async ({ mapId }) => {
    sandbox.sh(`rm ${BPFFS}/limited`);
    await until(() => !isLoaded(sandbox, "map", mapId));
    return load();
  };
  const first = load();
  sandbox.ok("snapshot file before.tar");
  const same = await reload(first);
  expect(changesOf(sandbox, "map", same.mapId)).toEqual([]);

  bytes.writeUInt32LE(99, bytes.indexOf("4321"));
  const other = await reload(same);
  expect(other.tag).toBe(first.tag);
  expect(changesOf(sandbox, "map", other.mapId)).toEqual([
    "changed its constants have other values",
  ]);
});

test("diff sees that a cgroup's program can now be overridden", ({ sandbox }) => {
  const idOf = loadFixture(sandbox, "pods");
  const place = `${sandbox.cgroup()} cgroup_inet_egress ${pinned("pod_egress")}`;
  tsbpfAll(sandbox, `cgroup attach ${place} multi`, "snapshot file before.tar");
  tsbpfAll(sandbox, `cgroup detach ${place}`, `cgroup attach ${place} override`);
  expect(changesOf(sandbox, "program", idOf("pod_egress"))).toEqual([
    expect.stringMatching(/was multi, is override$/),
  ]);
});

test("a device that is renamed has lost no program", ({ sandbox }) => {
  const idOf = loadFixture(sandbox, "pods");
  veth(sandbox, "a");
  tsbpfAll(sandbox, `net attach xdpdrv ${pinned("last_stage")} dev a0`, "snapshot file before.tar");
  sandbox.sh("ip link set a0 down; ip link set a0 name wan");
  expect(changesOf(sandbox, "program", idOf("last_stage"))).toEqual([
    "changed its place was called xdp a0, and is xdp wan",
  ]);
});
