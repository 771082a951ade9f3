import { once } from "node:events";
import { readFileSync, rmdirSync } from "node:fs";
import { BpfMap, BpfObject } from "../../src";
import { compileSource } from "../support/fixtures";
import { BPFFS, example, expect, test, until } from "../support/harness";
import { veth } from "../support/network";
import { ROOT } from "../support/paths";
import {
  DIR,
  exists,
  gatewayUnderTraffic,
  idOf,
  listing,
  pinnedIds,
  TIDY,
  toVersion,
  wholeVersion,
  withPin,
} from "./support";
import { run } from "./tools";

function install(sandbox) {
  veth(sandbox, "a");
  const words = `attach ingress dev a1 attach egress cgroup ${sandbox.cgroup("app")}`;
  sandbox.ok(`${toVersion(1)} ${words}`);
  return words;
}

/** bpftool prints a pinned link, and then exits with 255. */
const shownLink = (sandbox, name) =>
  JSON.parse(sandbox.bpftool(`-j link show pinned ${DIR}/links/${name}`).stdout);
const problems = (sandbox) => sandbox.json(`app show ${DIR}`).problems;
const actions = ({ steps }) => steps.map(({ action, name }) => `${action} ${name}`);

test("50 upgrades under traffic lose no packet and no entry, and leave nothing behind", async ({
  sandbox,
}) => {
  const traffic = await gatewayUnderTraffic(sandbox);
  const first = pinnedIds(sandbox);
  const earlier = [];
  for (let round = 1; round <= 50; round++) {
    earlier.push(...Object.entries(pinnedIds(sandbox)));
    expect(sandbox.tsbpf(toVersion(1 + (round % 2)))).toMatchObject({ status: 0, stderr: "" });
    expect(wholeVersion(sandbox)).toBe(1 + (round % 2));
    await traffic.flow();
  }
  const [seen, expected] = await traffic.outcome();
  expect(seen).toEqual(expected);
  const last = pinnedIds(sandbox);
  for (const kept of ["links/ingress", "links/egress", "maps/counters", "maps/gateway_bss"])
    expect(last[kept]).toBe(first[kept]);
  expect(listing(sandbox)).toEqual(TIDY);
  const isCurrent = ([path, id]) =>
    Object.entries(last).some(([other, it]) => it === id && other[0] === path[0]);
  await until(() => earlier.every((it) => isCurrent(it) || !exists(...it)));
}, 300_000);

test("the pins are ordinary ones, the same words change nothing, and remove leaves nothing", async ({
  sandbox,
}) => {
  await sandbox.isolateProcesses();
  const words = install(sandbox);
  const ids = pinnedIds(sandbox);
  expect(shownLink(sandbox, "ingress")).toMatchObject({
    devname: "a1",
    prog_id: sandbox.bpftoolJson(`prog show pinned ${DIR}/progs/ingress`).id,
  });
  for (const again of [`${toVersion(1)} ${words}`, toVersion(1)])
    expect(sandbox.ok(again)).toBe(`${DIR} is up to date; nothing changed\n`);
  const plan = sandbox.ok(`${toVersion(2)} dry_run`);
  expect(sandbox.ok(`app remove ${DIR} dry_run`)).toMatch(/^detach {2}link egress \(cgroup /);
  expect([pinnedIds(sandbox), listing(sandbox)]).toEqual([ids, TIDY]);

  const shown = sandbox.json(`app show ${DIR}`);
  expect(shown.attachments[0]).toEqual({
    name: "ingress",
    id: ids["links/ingress"],
    program: "ingress",
    target: "dev a1",
  });
  expect(shown.maps).toContainEqual({
    name: "connections",
    id: ids["maps/connections"],
    type: "hash",
    max_entries: 65536,
  });
  expect(sandbox.ok(`app show ${DIR}`)).toMatch(
    /^program +track +id \d+ +xdp$[\s\S]*^nothing is amiss$/m,
  );
  expect(sandbox.ok(toVersion(2))).toBe(plan.replace("dry run: this would upgrade", "upgraded"));

  const last = Object.entries(pinnedIds(sandbox));
  sandbox.ok(`link pin pinned ${DIR}/links/ingress ${BPFFS}/held`);
  expect(sandbox.tsbpf(`app remove ${DIR}`)).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(
      /^tsbpf: program ingress .* stays loaded, without its tail calls/,
    ),
  });
  expect(sandbox.sh("ip link show a1")).not.toContain("xdp");
  sandbox.sh(`rm ${BPFFS}/held`);
  expect(sandbox.pins()).toEqual([]);
  await until(() => last.every((it) => !exists(...it)));
});

test("it mends links, pins and slots, and keeps all else", async ({ sandbox }) => {
  install(sandbox);
  const before = pinnedIds(sandbox);
  sandbox.sh(`ip link del a0; rm ${DIR}/maps/connections ${DIR}/progs/track`);
  rmdirSync(sandbox.cgroup("app"));
  expect(problems(sandbox)).toEqual([
    "program track has lost its pin",
    "map connections has lost its pin",
    "link ingress to dev a1: it is detached",
    expect.stringMatching(/^link egress to cgroup .*: (it is detached|its cgroup was removed)$/),
  ]);
  expect(sandbox.tsbpf(toVersion(1)).stderr).toContain(
    "can't attach ingress to dev a1: this network namespace has no such device",
  );
  veth(sandbox, "a");
  sandbox.cgroup("app");
  expect(actions(sandbox.json(toVersion(1)))).toEqual([
    "pin track",
    "pin connections",
    "attach ingress",
    "attach egress",
  ]);
  const anyId = expect.any(Number);
  expect(pinnedIds(sandbox)).toEqual({ ...before, "links/ingress": anyId, "links/egress": anyId });
  expect(sandbox.sh("ip link show a1")).toContain(`id ${before["progs/ingress"]}`);

  sandbox.ok(`link update pinned ${DIR}/links/ingress pinned ${DIR}/progs/admit`);
  expect(problems(sandbox)).toEqual([expect.stringMatching(/it runs program \d+, not ingress$/)]);
  expect(actions(sandbox.json(toVersion(1)))).toEqual(["update ingress"]);

  sandbox.bpftoolOk(`map delete pinned ${DIR}/maps/stages key 1 0 0 0`);
  expect(problems(sandbox)).toEqual(["slot 1 of stages is empty, and should hold admit"]);
  expect(sandbox.json(toVersion(1)).outcome).toBe("adjusted");
  expect([wholeVersion(sandbox), problems(sandbox)]).toEqual([1, []]);
  expect(idOf(sandbox, "maps/connections")).toBe(before["maps/connections"]);
});

test("attach is the whole list, and without it even a link pinned by hand stays", ({ sandbox }) => {
  install(sandbox);
  veth(sandbox, "b");
  const onA1 = idOf(sandbox, "links/ingress");
  const result = sandbox.json(`${toVersion(1)} attach ingress dev b1 attach ingress dev a1 xdp`);
  expect(actions(result)).toEqual(["attach ingress-2", "detach egress"]);
  expect(idOf(sandbox, "links/ingress")).toBe(onA1);
  expect(sandbox.bpftoolOk(`cgroup show ${sandbox.cgroup("app")}`)).toBe("");

  sandbox.ok(`link create pinned ${DIR}/progs/admit ${DIR}/links/mine dev b0`);
  expect(actions(sandbox.json(toVersion(2))).slice(-3)).toEqual([
    "update ingress-2",
    "update ingress",
    "update mine",
  ]);
  expect(sandbox.sh("ip link show b0")).toContain(`id ${idOf(sandbox, "progs/admit")}`);

  // Another program takes over the device's link, with no moment without one.
  expect(actions(sandbox.json(`${toVersion(2)} attach admit dev a1`))).toEqual([
    "update admit",
    "detach ingress-2",
    "detach mine",
  ]);
  expect([listing(sandbox, "links"), idOf(sandbox, "links/admit")]).toEqual([["admit"], onA1]);
  const { stderr } = sandbox.tsbpf(`${toVersion(1)} only ingress`);
  expect(stderr).toContain("no program 'admit', which is attached to dev a1; list the attachments");
});

test("links that cannot be updated are replaced, and a link follows the application's own sockmap", ({
  sandbox,
}) => {
  const object = (version) =>
    compileSource(
      sandbox,
      `v${version}`,
      `
      struct { __uint(type, BPF_MAP_TYPE_SOCKMAP); __uint(max_entries, ${version}); __type(key, int); __type(value, int); } sockets SEC(".maps");
      SEC("sk_msg") int verdict(void *ctx) { return SK_PASS; }
      SEC("netfilter") int filter(void *ctx) { return 1; }
      SEC("tcx/egress") int shape(void *ctx) { return -1; }
      SEC("uprobe/./own:main") int probe(void *ctx) { return ${version}; }`,
    );
  sandbox.sh("echo 'int main() {}' | clang-19 -xc - -o own");
  const words =
    "attach verdict map name sockets attach filter netfilter ip input prio 7 attach shape dev lo";
  sandbox.ok(`app apply ${object(1)} ${DIR} ${words}`);
  const before = pinnedIds(sandbox);
  const plan = sandbox.ok(`app apply ${object(2)} ${DIR} discard sockets`);
  expect(plan).toMatch(
    /replace link filter .*\n.*cannot update netfilter links, so the new one is attached before the old goes/,
  );
  expect(plan).toMatch(/replace link probe \(uprobe .*own:main\)/);
  const link = (name) => shownLink(sandbox, name);
  for (const name of listing(sandbox, "links"))
    expect(link(name).prog_id).toBe(idOf(sandbox, `progs/${name}`));
  expect(listing(sandbox, "links")).toEqual(["filter", "probe", "shape", "verdict"]);
  expect(link("filter").prio).toBe(7);
  expect(link("shape").id).toBe(before["links/shape"]);
  expect(link("verdict").map_id).toBe(idOf(sandbox, "maps/sockets"));
  expect(sandbox.json(`app apply v2.o ${DIR} ${words}`).outcome).toBe("unchanged");
});

test("old program arrays stay filled while an old program is attached elsewhere", async ({
  sandbox,
}) => {
  install(sandbox);
  const old = pinnedIds(sandbox);
  sandbox.bpftoolOk(`net attach xdp pinned ${DIR}/progs/ingress dev a0`);
  const warning = `program ingress (id ${old["progs/ingress"]}) of an earlier version is still in use`;
  expect(sandbox.tsbpf(`${toVersion(2)} discard connections`)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining(warning),
  });
  expect(problems(sandbox)).toEqual([expect.stringContaining(warning)]);
  sandbox.file("packet", Buffer.alloc(64));
  expect(sandbox.bpftoolJson(`prog run id ${old["progs/ingress"]} data_in packet`).retval).toBe(2);

  sandbox.bpftoolOk("net detach xdp dev a0");
  sandbox.ok(toVersion(2));
  expect(listing(sandbox)).toEqual(TIDY);
  await until(() => !exists("maps", old["maps/stages"]));
});

test("what is refused changes nothing", async ({ sandbox }) => {
  await sandbox.isolateProcesses();
  const refusal = (args) => {
    const before = sandbox.pins();
    const { status, stderr } = sandbox.tsbpf(args);
    expect([status, sandbox.pins()]).toEqual([255, before]);
    return stderr;
  };
  expect(refusal(`${toVersion(1)} attach ingress dev nowhere`)).toContain("no such device");
  expect(refusal(`${toVersion(1)} attach nothing dev lo`)).toContain("no program 'nothing'");
  expect(refusal(`${toVersion(1)} attach egress dev lo dry_run`)).toContain(
    "whose target is cgroup",
  );
  expect(refusal(`app apply ${example("gateway")} here`)).toContain("is not in a BPF file system");
  expect(refusal(`app apply ${example("gateway")} ${DIR}.1`)).toContain("has a dot in its name");
  expect(refusal(`app show ${DIR}`)).toContain("it does not exist");
  sandbox.bpftoolOk(`prog loadall ${example("gateway")} ${BPFFS}/other`);
  for (const verb of ["remove", "show", `apply ${example("gateway")}`])
    expect(refusal(`app ${verb} ${BPFFS}/other`)).toContain("is not an application's directory");

  const words = install(sandbox);
  const before = pinnedIds(sandbox);
  const bad = compileSource(
    sandbox,
    "bad",
    'SEC("xdp") int ingress(void *ctx) { return **(int **)ctx; }',
  );
  expect(refusal(`app apply ${bad} ${DIR}`)).toContain("the verifier's log for 'ingress'");
  // The first new link is made, and taken back when the second is refused.
  sandbox.bpftoolOk(`net attach xdp pinned ${BPFFS}/other/admit dev a0`);
  expect(refusal(`${toVersion(2)} ${words} attach admit dev lo attach admit dev a0`)).toContain(
    "a0 already has an XDP program",
  );
  expect(sandbox.sh("ip link show lo")).not.toContain("xdp");
  expect([pinnedIds(sandbox), wholeVersion(sandbox)]).toEqual([before, 1]);
});

test("several at once take turns", async ({ sandbox }) => {
  const traffic = await gatewayUnderTraffic(sandbox);
  const runs = [2, 1, 2, 1, 2, 2].map((version) =>
    once(
      sandbox.spawn([...sandbox.tsbpfCommand, ...toVersion(version).split(" ")], {
        stdio: "ignore",
      }),
      "exit",
    ),
  );
  expect((await Promise.all(runs)).map(([status]) => status)).toEqual([0, 0, 0, 0, 0, 0]);
  expect([1, 2]).toContain(wholeVersion(sandbox));
  const [seen, expected] = await traffic.outcome();
  expect([seen, listing(sandbox)]).toEqual([expected, TIDY]);

  await sandbox.isolateProcesses();
  const holder = sandbox.spawn(["flock", "--no-fork", DIR, "sh", "-c", "echo; exec cat"]);
  await once(holder.stdout, "data");
  const waiter = sandbox.spawn([...sandbox.tsbpfCommand, "app", "remove", DIR]);
  expect(`${await once(waiter.stderr, "data")}`).toContain("waiting for another process");
  expect(listing(sandbox)).toEqual(TIDY);
  holder.stdin.end();
  expect(await once(waiter, "exit")).toEqual([0, null]);
});

// Never change this to suit the code: directories of this format are in use.
test("a directory of format 1, made with bpftool as the manual describes it, is upgraded", ({
  sandbox,
}) => {
  const source = (members) => `
    struct value { ${members} };
    struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, int); __type(value, struct value); } table SEC(".maps");
    SEC("xdp") int pass(void *ctx) { return XDP_PASS; }`;
  const old = compileSource(sandbox, "old", source("int a;"));
  sandbox.sh(`mkdir -p ${DIR}/links`);
  sandbox.bpftoolOk(`prog loadall ${old} ${DIR}/progs pinmaps ${DIR}/maps`);
  sandbox.bpftoolOk(`map update pinned ${DIR}/maps/table key 1 0 0 0 value 9 0 0 0`);
  sandbox.ok(`link create pinned ${DIR}/progs/pass ${DIR}/links/pass dev lo`);
  const { btf } = BpfObject.read(old);
  const link = idOf(sandbox, "links/pass");
  const store = (format) => {
    const text = `{"format": ${format}, "object": "old", "fingerprint": "0", "btf": "${btf.bytes.toString("base64")}",
      "programs": [{"name": "pass", "id": ${idOf(sandbox, "progs/pass")}, "section": "xdp", "type": 6, "attachType": 37}],
      "maps": [{"name": "table", "id": ${idOf(sandbox, "maps/table")}, "type": 1, "keySize": 4, "valueSize": 4,
        "maxEntries": 4, "flags": 0, "numaNode": 0, "extra": "0", "slots": [],
        "keyType": ${btf.find("int", "int")}, "valueType": ${btf.find("value", "struct")}}],
      "attachments": [{"name": "pass", "program": "pass", "target": {"kind": "dev", "name": "lo"},
        "netns": ${sandbox.sh("stat -Lc %i /proc/self/ns/net")}}],
      "upgrade": {"discard": [], "reset": [], "converted": [], "dropped": [], "displaced": []}}`;
    const value = Buffer.concat([Buffer.alloc(8), Buffer.from(text)]);
    value.writeUInt32LE(text.length);
    sandbox.sh(`rm -f ${DIR}/tsbpf-record`);
    sandbox.bpftoolOk(
      `map create ${DIR}/tsbpf-record type array key 4 value ${value.length} entries 1 name tsbpf_app`,
    );
    sandbox.bpftoolOk(`map update pinned ${DIR}/tsbpf-record key 0 0 0 0 value ${value.join(" ")}`);
  };
  const upgrade = `app apply ${compileSource(sandbox, "new", source("long b, a;"))} ${DIR}`;
  store(3);
  expect(sandbox.tsbpf(upgrade).stderr).toContain(
    "it has format 3, and this tsbpf reads formats 1 and 2",
  );
  store(1);
  expect(problems(sandbox)).toEqual([]);
  sandbox.ok(upgrade);
  expect(sandbox.bpftoolJson(`map dump pinned ${DIR}/maps/table`)[0].formatted).toEqual({
    key: 1,
    value: { b: 0, a: 9 },
  });
  expect(withPin(sandbox, "links/pass", (it) => it.info())).toMatchObject({
    id: link,
    prog_id: idOf(sandbox, "progs/pass"),
  });
});

// Never change this to suit the code either.
test("a directory of format 2, made as the manual describes it, is rolled back", ({ sandbox }) => {
  const [first, second] = ["int n;", "long n;"].map((it, index) =>
    compileSource(
      sandbox,
      `v${index}`,
      `const volatile int port; ${it} SEC("xdp") int pass(void *c) { return port + n++; }`,
    ),
  );
  const store = (path, name, bytes) => {
    const value = Buffer.concat([Buffer.alloc(8), bytes]);
    value.writeUInt32LE(bytes.length);
    using blob = BpfMap.create({
      type: "array",
      name,
      keySize: 4,
      valueSize: value.length,
      maxEntries: 1,
    });
    blob.update(0, value);
    blob.pin(sandbox.outside(`${DIR}/${path}`));
  };
  sandbox.sh(
    `mkdir -p ${DIR}/links ${DIR}/tsbpf-objects; $BPFTOOL prog loadall ${second} ${DIR}/progs pinmaps ${DIR}/maps`,
  );
  sandbox.bpftoolOk(`map update pinned ${DIR}/maps/v1_bss key 0 0 0 0 value 9 0 0 0 0 0 0 0`);
  store("tsbpf-objects/aa", "tsbpf_object", readFileSync(first));
  store("tsbpf-objects/bb", "tsbpf_object", readFileSync(second));
  const { btf } = BpfObject.read(second);
  const recipe = (source, set) =>
    `{"source": "${source}", "ignoreUnknownFields": false, "loader": {}, "changes": {"set": [${set}], "resize": []}}`;
  const text = `{"format": 2, "object": "v1", "fingerprint": "1", "btf": "${btf.bytes.toString("base64")}",
    "programs": [{"name": "pass", "id": ${idOf(sandbox, "progs/pass")}, "section": "xdp", "type": 6, "attachType": 37}],
    "maps": [{"name": "v1.bss", "id": ${idOf(sandbox, "maps/v1_bss")}, "type": 2, "keySize": 4, "valueSize": 8,
      "maxEntries": 1, "flags": 1024, "numaNode": 0, "extra": "0", "slots": [], "keyType": 0, "valueType": 0,
      "section": {"name": ".bss", "kind": "bss"}, "isWritten": true,
      "variables": [{"name": "n", "type": ${btf.find("long", "int")}, "offset": 0, "size": 8}]}],
    "attachments": [], "filters": [], "recipe": ${recipe("bb", "")},
    "previous": {"object": "v0", "fingerprint": "0", "attachments": [], "filters": [], "shared": [],
      "recipe": ${recipe("aa", '{"name": "port", "value": "50", "human": false}')}},
    "upgrade": {"discard": [], "reset": [], "converted": [], "dropped": [], "displaced": [], "frozen": [], "set": []}}`;
  store("tsbpf-record", "tsbpf_app", Buffer.from(text));
  sandbox.ok(`app rollback ${DIR}`);
  expect(run(sandbox, "progs/pass")).toBe(59);
});

test("systemd accepts the manual's unit", ({ sandbox }) => {
  const [, unit] = /```ini\n(.*?)```/s.exec(readFileSync(`${ROOT}/docs/deploying.md`, "utf8"));
  const path = sandbox.file(
    "gateway.service",
    unit.replaceAll("/usr/local/bin/tsbpf", `${ROOT}/bin/tsbpf`),
  );
  expect(sandbox.run(["systemd-analyze", "verify", "--man=no", path])).toMatchObject({
    status: 0,
    stderr: "",
  });
});
