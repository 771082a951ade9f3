import { once } from "node:events";
import { u32Bytes } from "../../src/base/bytes";
import { readBatches } from "../../src/map/bulk/read";
import { BpfMap } from "../../src/map/map";
import { TypedMap } from "../../src/map/typed";
import { BpfObject } from "../../src/object/object";
import { bpf_map_type_names } from "../../src/uapi/bpf";
import { compileSource } from "../support/fixtures";
import { BPFFS, compare, expect, fixture, test } from "../support/harness";
import { load, open, pinned, runProgram } from "./support";

/** In a trie, `n` is a prefix of 22 to 32 bits. */
function keyFor(type, n) {
  if (type !== "lpm_trie") return u32Bytes(n);
  const key = Buffer.concat([u32Bytes(22 + (n % 11)), Buffer.alloc(4)]);
  key.writeUInt32BE(n * 1024, 4);
  return key;
}

function filled(type, count, { value_size = 4, map_flags = type === "lpm_trie" ? 1 : 0 } = {}) {
  const key_size = keyFor(type, 0).length;
  const map_type = bpf_map_type_names.indexOf(type);
  const map = BpfMap.create({
    type: map_type,
    keySize: key_size,
    valueSize: value_size,
    maxEntries: count,
    flags: map_flags,
  });
  for (let n = 0; n < count; n++)
    map.update(keyFor(type, n), Buffer.alloc(map.layout.valueLength, n));
  return map;
}

function entriesOf(map, options, afterBatch?) {
  const entries = [];
  for (const batch of readBatches(map, options)) {
    const keys = Array.from({ length: batch.count }, (_, i) => Buffer.from(batch.key(i)));
    entries.push(
      ...keys.map((key, i) => `${key.toString("hex")} ${batch.value(i).toString("hex", 0, 4)}`),
    );
    afterBatch?.(keys);
  }
  return entries;
}

test.for(["hash", "percpu_hash", "array", "percpu_array", "lpm_trie"])(
  "batch calls and single calls read the same from a large %s, as bpftool does",
  (type, { sandbox }) => {
    using map = filled(type, 9000);
    const entries = entriesOf(map);
    expect(entries).toHaveLength(9000);
    expect(entriesOf(map, { batchCalls: false })).toEqual(entries);
    compare(sandbox, `-j map dump id ${map.info().id}`);
  },
);

test("a bucket that is larger than the batch is read all the same", ({ sandbox }) => {
  // A batch holds one such entry, and with 64 entries in 64 buckets some are bound to share one.
  using map = filled("hash", 64, { value_size: 300_000 });
  const counts = Array.from(readBatches(map), ({ count }) => count);
  expect(Math.max(...counts)).toBeGreaterThan(1);
  expect(counts.reduce((sum, count) => sum + count)).toBe(64);
  sandbox.ok(`map save id ${map.info().id} file saved`);
  sandbox.ok(`map clear id ${map.info().id}`);
  expect(map.nextKey()).toBeUndefined();
  sandbox.ok(`map restore id ${map.info().id} file saved`);
  expect(Array.from({ length: 64 }, (_, n) => map.lookup(u32Bytes(n))?.at(-1))).toEqual([
    ...Array(64).keys(),
  ]);
});

test.for([
  ["hash", true],
  ["hash", false],
  ["lpm_trie", true],
  ["lpm_trie", false],
])(
  "deleting the keys that a walk of a %s stands on repeats and loses nothing (batch calls: %s)",
  ([type, batchCalls]) => {
    using map = filled(type, batchCalls ? 20_000 : 3000);
    const before = entriesOf(map);
    let round = 0;
    const deleteLast = (keys) => {
      // Now a few, and now more than the walk remembers of one batch.
      for (const key of keys.slice(round++ % 2 ? -40 : -3)) map.delete(key);
    };
    expect(entriesOf(map, { batchCalls }, deleteLast)).toEqual(before);
    expect(round).toBeGreaterThan(2);
  },
);

test.for(["hash", "lpm_trie"])(
  "a dump of a %s that is being changed ends, with every entry that stayed",
  async (type, { sandbox }) => {
    const count = 30_000;
    using map = filled(type, count);
    const dump = sandbox.spawn([
      ...sandbox.tsbpfCommand,
      "map",
      "dump",
      "id",
      `${map.info().id}`,
      "--ndjson",
    ]);
    const chunks = [];
    dump.stdout.on("data", (chunk) => chunks.push(chunk));
    const closed = once(dump, "close");
    for (let n = 1; dump.exitCode === null; await new Promise(setImmediate)) {
      const odd = Array.from({ length: 500 }, () => {
        n = (n + 7918) % count;
        return keyFor(type, n);
      });
      for (const key of odd) map.delete(key);
      for (const key of odd) map.update(key, u32Bytes(0));
    }
    expect(await closed).toEqual([0, null]);
    const keys = `${Buffer.concat(chunks)}`
      .trim()
      .split("\n")
      .map((line) => Buffer.from(JSON.parse(line).key.map(Number)).toString("hex"));
    const distinct = new Set(keys);
    expect(distinct.size).toBe(keys.length);
    const even = Array.from({ length: count / 2 }, (_, i) => keyFor(type, 2 * i).toString("hex"));
    expect(even.filter((key) => !distinct.has(key))).toEqual([]);
  },
);

test("a typed map reads and writes plain values", ({ sandbox }) => {
  load(sandbox, "flows");
  runProgram(sandbox, "fill", 9000);
  using map = open(sandbox, "typed");
  const flows = new TypedMap(map);
  const key = {
    source: 0x0a000002,
    destination: 0xc0a80001,
    source_port: 32770,
    destination_port: 443,
    protocol: 6,
  };
  expect(flows.get(key)).toEqual({ packets: 2n, bytes: 3000n, last_seen: 1700000000000000002n });
  flows.patch(key, { packets: 9 });
  expect(flows.get(key)).toMatchObject({ packets: 9n, bytes: 3000n });
  flows.set(key, { packets: 2n ** 64n - 1n });
  expect(flows.get(key)).toEqual({ packets: 2n ** 64n - 1n, bytes: 0n, last_seen: 0n });
  expect([flows.delete(key), flows.delete(key), flows.get(key)]).toEqual([true, false, undefined]);
  expect(() => map.lookup(Buffer.alloc(3))).toThrow("key expected 16 bytes got 3");

  const byBpftool = () =>
    sandbox.sh(
      `$BPFTOOL -j map dump ${pinned("typed")} | sed 's/{"key":\\[/\\n/g' | tr -d '],' | sort`,
    );
  const before = byBpftool();
  const entries = [...flows];
  flows.clear();
  expect(flows.count()).toBe(0);
  expect(flows.setMany(entries)).toBe(8999);
  expect(byBpftool()).toBe(before);
});

test("a key that a typed map yields finds its entry, whatever is in its padding or after its NUL", ({
  sandbox,
}) => {
  const source = `#define MAP(name, keys) struct { __uint(type, BPF_MAP_TYPE_HASH); __type(key, keys); __type(value, int); __uint(max_entries, 3); } name SEC(".maps")
    struct task { char name[5]; short cpu; };
    typedef char text[8];
    MAP(tasks, struct task); MAP(names, text);
    SEC("xdp") int pass(void *ctx) { return 2; }`;
  const object = BpfObject.read(sandbox.outside(compileSource(sandbox, "keys", source)));
  for (const human of [false, true]) {
    using bpf = object.load({ human });
    for (const map of [bpf.typedMap("tasks"), bpf.typedMap("names")]) {
      for (const [index, key] of ["sh\0\0\0\0\0\0", "sh\0em\0\0\0", "sh\0\0\0!\0\0"].entries())
        map.map.update(Buffer.from(key), u32Bytes(index));
      expect(() => map.setMany([[typeof [...map][0][0] === "string" ? "a" : {}, 1]])).toThrow(
        "full at 3 of 3",
      );
      for (const [key, value] of [...map]) {
        expect(map.get(key), JSON.stringify([human, key])).toBe(value);
        if (typeof key === "object") expect(map.get({ ...key, cpu: 1 })).toBeUndefined();
        expect(map.delete(key)).toBe(true);
      }
      expect(map.count()).toBe(0);
    }
    expect(() => bpf.typedMap("tasks").set(Promise.resolve({}), 1)).toThrow("instance of Promise");
    const run = (options) => () => bpf.program("pass").run({ data: Buffer.alloc(60), ...options });
    expect(run({ repeat: -1 })).toThrow("repeat must be 0 or more");
    expect(run({ data: "x".repeat(60) })).toThrow("data must be a Buffer");
  }
});

test("a typed per-CPU value is an array", ({ sandbox }) => {
  load(sandbox, "values");
  using map = open(sandbox, "per_cpu_array");
  const values = Array.from({ length: map.layout.slots }, (_, cpu) => (cpu + 1) % 256);
  new TypedMap(map).set(1, values);
  const { formatted } = sandbox.bpftoolJson(`map lookup ${pinned("per_cpu_array")} key 1 0 0 0`);
  expect(formatted.values.map(({ value }) => value)).toEqual(values);
  expect(new TypedMap(map).get(1)).toEqual(values);
});

test("long work shows progress on a terminal, and erases it", ({ sandbox }) => {
  load(sandbox, "flows");
  runProgram(sandbox, "fill", 20_000);
  // The reader holds the dump up for longer than progress takes to appear.
  const line = `$TSBPF map dump ${pinned("typed")} | { head -c 1; sleep 0.3; cat; } > /dev/null`;
  expect(sandbox.sh(`script -qec '${line}' /dev/null`)).toMatch(/Entries printed: [\d,]+.*\[K$/s);
  expect(sandbox.run(["bash", "-c", line]).stderr).toBe("");
});

test("dumps that are long enough to be compiled are bpftool's", ({ sandbox }) => {
  const sizes = "resize per_cpu 2500 resize untyped 2500";
  sandbox.ok(`prog loadall ${fixture("maps/flows")} ${BPFFS}/p pinmaps ${BPFFS}/m ${sizes}`);
  runProgram(sandbox, "fill", 9000);
  for (const name of ["typed", "per_cpu", "untyped"]) {
    const dump = `map dump ${pinned(name)}`;
    for (const flag of ["", "-j", "-p"]) {
      sandbox.sh(`$TSBPF ${flag} ${dump} > ours; $BPFTOOL ${flag} ${dump} | cmp - ours`);
    }
    const lines = sandbox.ok(`--ndjson ${dump}`).trimEnd().split("\n");
    expect(lines).toHaveLength(name === "typed" ? 9000 : 2500);
    expect(`[${lines}]\n` === sandbox.bpftoolOk(`-j ${dump}`)).toBe(true);
  }
});
