import { BPFFS, compare, compareAllFormats, expect, test } from "../support/harness";
import { counting, create, createEveryType, load, pinned } from "./support";

test("-p dump prints every type of map as bpftool does", ({ sandbox }) => {
  for (const { map } of createEveryType(sandbox)) compare(sandbox, `-p map dump ${map}`);
});

test("lookup prints every type of map as bpftool does", ({ sandbox }) => {
  for (const [index, { map, key = "0 0 0 0" }] of createEveryType(sandbox).entries()) {
    compare(sandbox, `${index % 2 ? "-j" : ""} map lookup ${map} key ${key}`);
  }
});

test("lookup, getnext and delete answer as bpftool does", ({ sandbox }) => {
  const map = create(sandbox, "a", "hash", 2, 2, 4);
  const fill = `$BPFTOOL map update ${map} key 1 2 value 3 4`;
  compareAllFormats(sandbox, `map dump ${map}`);
  const [, json] = compareAllFormats(sandbox, `map getnext ${map}`);
  expect(json.stdout).toBe(`{"error":"can't get next key: No such file or directory"}\n`);
  sandbox.sh(`${fill}; $BPFTOOL map update ${map} key 9 9 value 0 0`);
  compareAllFormats(sandbox, `map lookup ${map} key 0x1 02`);
  compareAllFormats(sandbox, `map lookup ${map} key hex ff 0xA`);
  compareAllFormats(sandbox, `map getnext ${map}`);
  compareAllFormats(sandbox, `m g ${map} k 7 7`);
  compare(sandbox, `-j map delete ${map} key 1 2`, { reset: fill });
  expect(compare(sandbox, `map delete ${map} key 1 2`).status).toBe(254);
});

test("wrong words for an entry get bpftool's errors", ({ sandbox }) => {
  const map = create(sandbox, "a", "hash", 2, 1, 1);
  const queue = create(sandbox, "q", "queue", 0, 1, 1);
  const outer = create(sandbox, "o", "array_of_maps", 4, 4, 1, `inner_map ${map}`);
  const programs = create(sandbox, "p", "prog_array", 4, 4, 1);
  sandbox.bpftoolOk(`map update ${map} key 1 1 value 1`);
  for (const line of [
    "update id",
    `update ${map}`,
    `update ${map} key 1 2`,
    `update ${map} key 1`,
    `update ${map} key 1 value 2`,
    `update ${map} key 1 08`,
    `update ${map} key 1 2 3`,
    `update ${map} key 1 2 key 1 2`,
    `update ${map} value 1 value 1`,
    `update ${map} key 1 1 value 1 any exist`,
    `update ${map} noexist value 1 key 1 1`,
    `update ${map} key 2 2 value 1 e`,
    `update ${map} key 2 2 value 1`,
    `update ${queue} key 1`,
    `update ${outer} key 0 0 0 0 value id`,
    `update ${outer} key 0 0 0 0 value 1 0 0 0`,
    `update ${outer} key 0 0 0 0 value ${queue}`,
    `update ${programs} key 0 0 0 0 value`,
    `lookup ${map} key 1 1 value 1`,
    `lookup ${map} key 1 1 any`,
    `peek ${map}`,
    `pop ${programs}`,
    `delete ${queue}`,
    `getnext ${queue}`,
    `dump ${map} more`,
    "freeze id",
    `freeze ${map} more`,
    `event_pipe ${map}`,
  ]) {
    expect(compare(sandbox, `map ${line}`).status, line).not.toBe(0);
  }
});

test("a byte above 255 is an error, where bpftool cuts it", ({ sandbox }) => {
  const map = create(sandbox, "a", "hash", 1, 1, 1);
  expect(sandbox.tsbpf(`map update ${map} key 256 value 1`)).toMatchObject({
    status: 255,
    stderr: "Error: error parsing byte: 256 is out of range (0 to 255)\n",
  });
  expect(sandbox.tsbpf(`map update ${map} key 1 value hex 100`).status).toBe(255);
  expect(sandbox.bpftoolJson(`map dump ${map}`)).toEqual([]);
});

test("queues, stacks and bloom filters work as in bpftool", ({ sandbox }) => {
  for (const [type, put, take, first] of [
    ["queue", "enqueue", "dequeue", "01"],
    ["stack", "push", "pop", "21"],
  ]) {
    const map = create(sandbox, type, type, 0, 20, 2);
    const refill = `$BPFTOOL map ${put} ${map} value ${counting(20)}`;
    compareAllFormats(sandbox, `map ${take} ${map}`);
    compare(sandbox, `map peek ${map}`);
    sandbox.ok(`map ${put} ${map} value ${counting(20)}`);
    sandbox.ok(`map ${put} ${map} value ${counting(20, 0x21)}`);
    expect(compareAllFormats(sandbox, `map peek ${map}`)[0].stdout).toMatch(`value:\n${first}`);
    compare(sandbox, `map ${put} ${map} value ${counting(20)}`);
    sandbox.ok(`map clear ${map}`);
    sandbox.sh(refill);
    expect(compare(sandbox, `-j map ${take} ${map}`, { reset: refill }).status).toBe(0);
    expect(sandbox.bpftool(`map peek ${map}`).status).toBe(254);
  }
  const bloom = create(sandbox, "bloom", "bloom_filter", 0, 4, 100);
  compare(sandbox, `-j map push ${bloom} value 1 2 3 4`);
  compare(sandbox, `map pop ${bloom}`);
});

test("pop on a hash map deletes nothing, where bpftool takes an arbitrary key", ({ sandbox }) => {
  const map = create(sandbox, "a", "hash", 1, 1, 1);
  sandbox.bpftoolOk(`map update ${map} key 0 value 1`);
  expect(sandbox.tsbpf(`map pop ${map}`).stderr).toMatch("not a queue or a stack");
  expect(sandbox.bpftoolJson(`map dump ${map}`)).toHaveLength(1);
});

test("a map that cannot be listed is an error, where bpftool shows it empty", ({ sandbox }) => {
  load(sandbox, "values");
  for (const [map, advice] of [
    [create(sandbox, "ring", "ringbuf", 0, 0, 65536), "map event_pipe"],
    [create(sandbox, "queue", "queue", 0, 4, 1), "map dequeue"],
    [create(sandbox, "bloom", "bloom_filter", 0, 4, 1), "does not keep its values"],
    [pinned("storage"), "sk_storage"],
  ]) {
    const theirs = sandbox.bpftool(`-j map dump ${map}`);
    const ours = sandbox.tsbpf(`-j map dump ${map}`);
    expect(theirs.stdout).toBe("[]\n");
    expect(JSON.parse(ours.stdout).error).toContain(advice);
    expect(ours.status).toBe(theirs.status);
  }
});

test("create makes the map that bpftool makes, and refuses what it refuses", ({ sandbox }) => {
  const inner = create(sandbox, "inner", "array", 4, 4, 1);
  const path = `${BPFFS}/new`;
  const shown = () => {
    const { id, pids, ...rest } = sandbox.bpftoolJson(`map show pinned ${path}`);
    sandbox.sh(`rm ${path}`);
    return rest;
  };
  for (const words of [
    "type hash key 4 value 0x10 entries 010 name a flags 1",
    "n twenty_characters_20 e 3 v 8 k 4 t percpu_array",
    `type hash_of_maps key 4 value 4 entries 2 name outer inner_map ${inner}`,
    "type cgroup_storage key 8 value 4 name storage",
  ]) {
    let theirs;
    compare(sandbox, `-j map create ${path} ${words}`, { reset: () => (theirs = shown()) });
    expect(shown()).toEqual(theirs);
  }
  const sizes = "key 4 value 4 entries 1";
  for (const words of [
    "type hash",
    `type hash ${sizes}`,
    `type has ${sizes} name a`,
    `type hash type hash ${sizes}`,
    `type hash ${sizes} key 4`,
    `type hash ${sizes} flags x`,
    `type hash ${sizes} name`,
    `type hash ${sizes} size 1`,
    `type hash ${sizes} name a-b`,
    `type hash ${sizes} name a offload_dev nowhere`,
    `type hash ${sizes} name a dev lo`,
    `type array_of_maps ${sizes} name a inner_map id`,
  ]) {
    expect(compare(sandbox, `map create ${path} ${words}`).status, words).toBe(255);
  }
  compare(sandbox, `map create ${BPFFS}/m/inner type hash ${sizes} name a`);
  expect(sandbox.pins()).toEqual(["m", "m/inner"]);
});

test("the long name given to create finds the map", ({ sandbox }) => {
  const name = `p${sandbox.pid}`.padEnd(20, "x");
  sandbox.ok(`map create ${BPFFS}/a type array key 4 value 4 entries 1 name ${name}`);
  expect(sandbox.json(`map show name ${name}`).name).toBe(name.slice(0, 15));
});

test("a name that several maps have dumps them all, as in bpftool", ({ sandbox }) => {
  const name = `twin${sandbox.pid}`;
  for (const type of ["array", "percpu_array"]) {
    sandbox.bpftoolOk(
      `map create ${BPFFS}/${type} type ${type} key 4 value 2 entries 2 name ${name}`,
    );
  }
  const [, { stdout }] = compareAllFormats(sandbox, `map dump name ${name}`);
  const entries = JSON.parse(stdout).flatMap(({ id, elements }) =>
    elements.map((entry) => `${JSON.stringify({ map_id: id, ...entry })}\n`),
  );
  expect(entries).toHaveLength(4);
  expect(sandbox.ok(`map dump name ${name} --ndjson`)).toBe(entries.join(""));
  compare(sandbox, `map lookup name ${name} key 0 0 0 0`);
});

test("count gives the bare number of entries", ({ sandbox }) => {
  const maps = Object.fromEntries(createEveryType(sandbox).map(({ type, map }) => [type, map]));
  expect(sandbox.ok(`map count ${maps.hash}`)).toBe("1\n");
  const types = ["array", "lpm_trie", "prog_array", "sockmap", "stack_trace"];
  expect(types.map((type) => sandbox.json(`map count ${maps[type]}`))).toEqual([2, 1, 1, 0, 0]);
  expect(sandbox.tsbpf(`map count ${maps.perf_event_array}`).stderr).toMatch("which slots");
});

test("a map that may only be read is opened read-only", ({ sandbox }) => {
  const map = create(sandbox, "a", "array", 4, 1, 1);
  sandbox.sh(`chmod 444 ${BPFFS}/m/a`);
  const withoutOverride = [
    "setpriv",
    "--bounding-set=-dac_override",
    ...sandbox.tsbpfCommand,
    "map",
  ];
  const status = (line) => sandbox.run([...withoutOverride, ...line.split(" ")]).status;
  const readers = [`dump ${map}`, `lookup ${map} key 0 0 0 0`, `getnext ${map}`, `count ${map}`];
  expect([...readers, `save ${map} file -`].map(status)).toEqual([0, 0, 0, 0, 0]);
  expect(status(`update ${map} key 0 0 0 0 value 1`)).toBe(255);
});

test("--table shows an entry, or a CPU's value, in each row", ({ sandbox }) => {
  load(sandbox, "values");
  sandbox.bpftoolOk(`map update ${pinned("per_cpu_array")} key 1 0 0 0 value 9`);
  const rows = sandbox.ok(`map dump ${pinned("per_cpu_array")} --table`).split("\n");
  expect(rows[0]).toMatch(/^KEY +CPU +VALUE$/);
  expect(rows).toContainEqual(expect.stringMatching(/^1 +0 +9$/));
});

test("stack traces are dumped as in bpftool, and cleared", ({ sandbox }) => {
  load(sandbox, "filled-by-kernel");
  sandbox.ok(`prog run pinned ${BPFFS}/p/record_stacks repeat 0`);
  expect(
    JSON.parse(compare(sandbox, `-j map dump ${pinned("stacks")}`).stdout).length,
  ).toBeGreaterThan(1);
  sandbox.ok(`map clear ${pinned("stacks")}`);
  expect(sandbox.bpftoolJson(`map dump ${pinned("stacks")}`)).toEqual([]);
});

test("cgroup storage is dumped as in bpftool, zeroed and restored", ({ sandbox }) => {
  load(sandbox, "filled-by-kernel");
  for (const name of ["a", "b"]) {
    sandbox.bpftoolOk(
      `cgroup attach ${sandbox.cgroup(name)} egress pinned ${BPFFS}/p/count_packets`,
    );
  }
  const map = pinned("storage");
  const entries = () => sandbox.bpftoolJson(`map dump ${map}`);
  const values = () => entries().map(({ formatted }) => formatted.values[0].value);
  sandbox.ok(`map update ${map} key ${entries()[1].key.join(" ")} value json 5`);
  compare(sandbox, `map dump ${map}`);
  sandbox.ok(`map save ${map} file saved`);
  sandbox.ok(`map clear ${map}`);
  expect(values()).toEqual([0, 0]);
  sandbox.ok(`map restore ${map} file saved`);
  expect(values()).toEqual([0, 5]);
});
