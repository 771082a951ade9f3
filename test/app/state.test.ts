import { BpfMap, describeApp } from "../../src";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test } from "../support/harness";
import { DIR, idOf, pinnedIds, withPin } from "./support";
import { map, program, tools } from "./tools";

test("an entry whose key has no equal is left behind, and never becomes another key", async ({
  sandbox,
}) => {
  const { apply, put, dump, refused } = tools(sandbox);
  const source = (port) =>
    `struct key { ${port} port; }; ${map("rules", "HASH", 4, "struct key", "int")} ${program("p")}`;
  await apply(source("__u32"));
  put("rules", 443, 1);
  expect(await refused(source("__be32"), { discard: ["port"] })).toEqual(["rules"]);
  await apply(source("__be32"), { discard: ["rules"] });
  expect(dump("rules")).toEqual({});
});

test("each kind of map is kept or converted", async ({ sandbox }) => {
  const { apply, put, dump } = tools(sandbox);
  const source = (
    value,
    size,
    type,
  ) => `struct v { ${value} }; struct prefix { int length, address; };
    ${map("same", "HASH", 4, "int", "int")} ${map("grown", type, size, "int", "int")}
    ${map("list", "ARRAY", 600 / size, "int", "struct v")} ${map("cpus", "PERCPU_HASH", 4, "int", "struct v")}
    ${map("routes", "LPM_TRIE", 4, "struct prefix", "struct v", "__uint(map_flags, BPF_F_NO_PREALLOC);")}
    ${map("exits", "DEVMAP", size, "int", "int")}`;
  await apply(source("int a, b;", 3, "HASH"));
  for (const name of ["same", "grown", "exits"]) put(name, 1, 1);
  put("list", 1, 5, 6);
  put("routes", Buffer.from([8, 0, 0, 0, 10, 0, 0, 0]), 7, 8);
  const cpus = withPin(sandbox, "maps/cpus", (it) =>
    Array.from({ length: it.layout.slots }, (_, cpu) => cpu),
  );
  put("cpus", 2, ...cpus.flatMap((cpu) => [cpu, -1]));
  withPin(sandbox, "maps/list", (it) => it.freeze());
  const same = idOf(sandbox, "maps/same");

  await apply(source("long b, c, a;", 300, "LRU_HASH"));
  expect(idOf(sandbox, "maps/same")).toBe(same);
  expect(dump("grown")).toEqual({ 1: 1 });
  expect(dump("list")).toEqual({ 0: { a: 0, b: 0, c: 0 }, 1: { a: 5, b: 6, c: 0 } });
  expect(dump("routes")).toEqual({ "8,10": { a: 7, b: 8, c: 0 } });
  expect(dump("cpus")).toEqual({ 2: cpus.map((cpu) => ({ a: cpu, b: -1, c: 0 })) });
  expect(
    withPin(sandbox, "maps/exits", (it) => [it.lookup(0), it.lookup(1).readUInt32LE()]),
  ).toEqual([undefined, 1]);
  expect(sandbox.bpftoolJson(`map show pinned ${DIR}/maps/list`).frozen).toBe(1);
});

test("every loss is refused by name, until discard allows it", async ({ sandbox }) => {
  const { apply, refused, put, dump } = tools(sandbox);
  const ring = (pages) =>
    `struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, ${pages} << 16); } ring SEC(".maps");`;
  await apply(`struct v { int a, old, wide; }; struct k { short x, y; }; int gone_variable, stays; ${ring(1)}
    ${map("gone", "HASH", 4, "int", "int")} ${map("members", "HASH", 4, "int", "struct v")}
    ${map("small", "HASH", 4, "int", "int")} ${map("short_list", "ARRAY", 4, "int", "int")}
    ${map("keys", "HASH", 4, "struct k", "int")}`);
  put("members", 1, 1, 2, 3);
  put("members", 2, 4, 5, 300);
  for (const key of [1, 2, 3]) put("small", key, 7);
  for (const key of [0x10001, 0x20001]) put("keys", key, 7);
  put("short_list", 3, 1);
  const next = `struct v { int a, fresh; char wide; }; struct k { short x; }; int stays; ${ring(2)}
    ${map("members", "HASH", 4, "int", "struct v")} ${map("small", "HASH", 2, "int", "int")}
    ${map("short_list", "ARRAY", 3, "int", "int")} ${map("keys", "HASH", 4, "struct k", "int")}`;
  const all = [
    "gone",
    "gone_variable",
    "keys",
    "keys.key.y",
    "members",
    "members.old",
    "ring",
    "short_list",
    "small",
  ];
  expect(await refused(next)).toEqual(all);
  expect(await refused(next, { discard: ["old", "members.wide", "y"], dryRun: true })).toEqual(
    all.filter((it) => !/members|\.y/.test(it)),
  );
  await apply(next, { discard: [...all.filter((it) => it !== "members"), "wide"] });
  expect(dump("members")).toEqual({
    1: { a: 1, fresh: 0, wide: 3 },
    2: { a: 4, fresh: 0, wide: 0 },
  });
  expect(Object.values(dump("small"))).toEqual([7, 7]);
  expect(dump("keys")).toEqual({ 1: 7 });
  expect(sandbox.pins()).not.toContain("app/maps/gone");
});

test("a member that takes the place of a discarded one starts as zero", async ({ sandbox }) => {
  const { apply, put, dump } = tools(sandbox);
  const source = (name) =>
    `struct v { int a, ${name}; }; ${map("m", "HASH", 4, "int", "struct v")}`;
  await apply(source("old"));
  put("m", 1, 2, 3);
  await apply(source("fresh"), { discard: ["old"] });
  expect(dump("m")).toEqual({ 1: { a: 2, fresh: 0 } });
});

test("variables keep their values by name, unless they are set, and constants are the new object's", async ({
  sandbox,
}) => {
  const { apply, put, variables } = tools(sandbox);
  await apply("int moves; int kept = 1, named = 2; const volatile int limit = 3;");
  put("o_bss", 0, 10);
  put("o_data", 0, 11, 12);
  const next =
    "int added = 4; long moves = 5; int named = 6, kept = 7; const volatile int limit = 8;";
  await apply(next, { globals: { named: 9 }, onPlan: () => put("o_data", 0, 21, 22) });
  expect(variables("o_data")).toEqual({ added: 4, moves: 10, named: 9, kept: 21 });
  expect(variables("o_rodata")).toEqual({ limit: 8 });

  const id = idOf(sandbox, "maps/o_data");
  await apply(next, { globals: { named: 9, limit: 0 } });
  expect([idOf(sandbox, "maps/o_data"), variables("o_rodata")]).toEqual([id, { limit: 0 }]);
});

test("the second pass brings over what was added, changed and deleted after the first", async ({
  sandbox,
}) => {
  const { apply, put, dump } = tools(sandbox);
  await apply(map("m", "HASH", 4, "int", "int"));
  for (const key of [1, 2, 3]) put("m", key, key);
  const next = map("m", "HASH", 3, "int", "short");
  await expect(apply(next, { onPlan: () => put("m", 3, 1 << 20) })).rejects.toThrow(
    "map m: 1 entry written during the upgrade did not fit ('discard m' allows it)",
  );
  expect(dump("m")).toEqual({ 1: 1, 2: 2, 3: 1 << 20 });
  put("m", 3, 3);
  await apply(next, {
    onPlan() {
      withPin(sandbox, "maps/m", (it) => it.delete(1));
      put("m", 2, 20);
      put("m", 4, 40);
    },
  });
  expect(dump("m")).toEqual({ 2: 20, 3: 3, 4: 40 });
});

test("where both versions wrote an entry, even across a SIGKILL, the new one's write stays", async ({
  sandbox,
}) => {
  const { apply, put, dump } = tools(sandbox);
  await apply(map("m", "HASH", 8, "int", "int"));
  for (const key of [1, 2, 3, 4]) put("m", key, key);
  const upgrade = [
    "app",
    "apply",
    compileSource(sandbox, "o", map("m", "HASH", 9, "int", "int")),
    DIR,
  ];
  // The second rename would give the pin to the new map.
  sandbox.run([
    "strace",
    "-o/dev/null",
    "-einject=rename:signal=KILL:when=2",
    ...sandbox.tsbpfCommand,
    ...upgrade,
  ]);
  for (const key of [1, 2]) put("m", key, 10);
  withPin(sandbox, "maps/m", (it) => it.delete(4));
  for (const key of [2, 3, 4]) put("../tsbpf-live/maps/m", key, 20);
  expect((await describeApp(sandbox.outside(DIR))).problems).toEqual([
    expect.stringContaining("'app apply' finishes it"),
  ]);
  expect(sandbox.tsbpf(upgrade)).toMatchObject({ status: 0, stderr: "" });
  expect(dump("m")).toEqual({ 1: 10, 2: 20, 3: 20, 4: 20 });
});

test("a switch that is undone gives the old map the entries that the new version added", async ({
  sandbox,
}) => {
  const { apply, put, dump } = tools(sandbox);
  const source = (value) =>
    `${map("m", "HASH", 4, "int", value)} SEC("cgroup_skb/egress") int out(void *ctx) { return 1; }`;
  await apply(source("int"), {
    attach: [{ program: "out", target: { kind: "cgroup", path: sandbox.cgroup() } }],
  });
  put("m", 1, 1);
  const before = pinnedIds(sandbox);
  const running = () => withPin(sandbox, "links/out", (it) => it.info().prog_id);
  const stop = new AbortController();
  const stopOnceSwitched = () => {
    if (running() === before["progs/out"]) return setImmediate(stopOnceSwitched);
    put("../tsbpf-next/maps/m", 2, 20, 0);
    stop.abort(new Error("stopped"));
  };
  await expect(
    apply(source("long"), { signal: stop.signal, onPlan: stopOnceSwitched }),
  ).rejects.toThrow("stopped");
  expect([pinnedIds(sandbox), running()]).toEqual([before, before["progs/out"]]);
  expect(dump("m")).toEqual({ 1: 1, 2: 20 });
});

test("slots that were filled by hand get the new version of their program", async ({ sandbox }) => {
  const { apply, refused } = tools(sandbox);
  const source = (names, slots) => `${names.map(program).join("")}
    struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, ${slots}); __type(key, int); __array(values, int(void *)); }
    calls SEC(".maps") = { .values = { blue, blue } };`;
  await apply(source(["blue", "green", "grey"], 5));
  sandbox.bpftoolOk(
    `prog load ${compileSource(sandbox, "other", program("other"))} ${BPFFS}/other`,
  );
  for (const [slot, pin] of [
    [1, "app/progs/green"],
    [2, "other"],
    [4, "app/progs/grey"],
  ])
    sandbox.bpftoolOk(
      `map update pinned ${DIR}/maps/calls key ${slot} 0 0 0 value pinned ${BPFFS}/${pin}`,
    );
  const slots = () =>
    withPin(sandbox, "maps/calls", (it) => [0, 1, 2, 3, 4].map((slot) => it.lookupId(slot)));
  const [before, array] = [slots(), idOf(sandbox, "maps/calls")];

  expect(await refused(source(["blue", "green"], 5))).toEqual(["calls"]);
  expect(await refused(source(["blue", "green", "grey"], 4))).toEqual(["calls"]);
  expect(slots()).toEqual(before);
  await apply(source(["blue", "green", "grey", "red"], 5));
  const [blue, green, grey] = ["blue", "green", "grey"].map((name) =>
    idOf(sandbox, `progs/${name}`),
  );
  expect(slots()).toEqual([blue, green, before[2], undefined, grey]);
  expect([green, idOf(sandbox, "maps/calls")]).toEqual([
    expect.toSatisfy((id) => id > before[1]),
    expect.toSatisfy((id) => id > array),
  ]);
});

test("what someone else has put at a pin is not replaced unasked", async ({ sandbox }) => {
  const { apply, refused, put, dump } = tools(sandbox);
  const table = map("table", "HASH", 4, "int", "int");
  const source = `${table} SEC("xdp") int pass(void *ctx) { int key = 0; return !bpf_map_lookup_elem(&table, &key); }`;
  const intrude = (name) => {
    sandbox.sh(`rm -f ${DIR}/maps/${name}`);
    sandbox.bpftoolOk(`map create ${DIR}/maps/${name} type hash key 4 value 4 entries 4 name mine`);
    put(name, 1, 2);
    return idOf(sandbox, `maps/${name}`);
  };
  await apply(source);
  const own = idOf(sandbox, "maps/table");
  intrude("table");
  expect((await describeApp(sandbox.outside(DIR))).problems).toEqual([
    "map table has lost its pin to something else",
  ]);
  expect(await refused(source)).toEqual(["table"]);
  expect(await refused(`${source} ${program("more")}`, { dryRun: true })).toEqual(["table"]);
  await apply(source, { discard: ["table"] });
  expect([idOf(sandbox, "maps/table"), dump("table")]).toEqual([own, {}]);

  // A pin with another name is left alone until the object wants that name.
  const extra = intrude("extra");
  await apply(`${source} ${program("more")}`);
  const larger = `${source} ${map("extra", "HASH", 4, "int", "int")}`;
  expect(await refused(larger)).toEqual(["extra"]);
  using adopted = BpfMap.byId(extra);
  await apply(larger, { maps: { extra: adopted } });
  expect([idOf(sandbox, "maps/extra"), adopted.lookup(1).readInt32LE()]).toEqual([extra, 2]);

  sandbox.sh(`mv ${DIR}/maps/extra ${DIR}/progs/pass`);
  await expect(apply(source)).rejects.toThrow(`program pass: its pin holds map ${extra}`);
  sandbox.sh(`rm ${DIR}/progs/pass; mkdir ${DIR}/progs/pass`);
  await expect(apply(source, { discard: ["pass"] })).rejects.toThrow("progs/pass is a directory");
});

test("a map of maps follows the maps in it, and a given map stays its owner's", async ({
  sandbox,
}) => {
  const { apply, refused, put, dump } = tools(sandbox);
  const source = (value, more = "") => `${more}
    struct inner { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, int); __type(value, ${value}); } first SEC(".maps");
    struct { __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS); __uint(max_entries, 2); __type(key, int); __array(values, struct inner); }
    outer SEC(".maps") = { .values = { &first } };`;
  using own = BpfMap.create({ type: "hash", keySize: 4, valueSize: 4, maxEntries: 4 });
  await apply(source("int"));
  put("first", 1, 2);
  withPin(sandbox, "maps/outer", (it) => it.update(1, own));
  const outer = idOf(sandbox, "maps/outer");
  const shared = map("shared", "HASH", 4, "int", "int");
  await apply(source("int", shared), { maps: { shared: own } });
  expect([idOf(sandbox, "maps/outer"), idOf(sandbox, "maps/shared")]).toEqual([
    outer,
    own.info().id,
  ]);

  expect(await refused(source("long"))).toEqual(["outer"]);
  await apply(source("long"), { discard: ["outer"] });
  expect(withPin(sandbox, "maps/outer", (it) => it.lookupId(0))).toBe(idOf(sandbox, "maps/first"));
  expect(dump("first")).toEqual({ 1: 2 });
  await sandbox.isolateProcesses();
  sandbox.ok(`app remove ${DIR}`);
  expect(sandbox.pins()).toEqual([]);
});

test("a trie whose key has shifted is a loss, since its prefixes would cover other bits", async ({
  sandbox,
}) => {
  const { apply, refused, put, dump } = tools(sandbox);
  const source = (members) => `struct prefix { int length, ${members}; };
    ${map("routes", "LPM_TRIE", 4, "struct prefix", "int", "__uint(map_flags, BPF_F_NO_PREALLOC);")}`;
  await apply(source("address"));
  put("routes", Buffer.from([8, 0, 0, 0, 10, 0, 0, 0]), 7);
  expect(await refused(source("table, address"))).toEqual(["routes"]);
  await apply(source("address, port"));
  expect(dump("routes")).toEqual({ "8,10,0": 7 });
});
