// kernels: host 6.1

import { readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { pageSize } from "../../native-shims/libc";
import { u32Bytes } from "../../src/base/bytes";
import { Host } from "../../src/host/host";
import { possibleCpuCount } from "../../src/host/kernel/cpus";
import { readMap } from "../../src/machine/read/maps";
import { memoryGauge } from "../../src/machine/read/memory";
import { BpfMap } from "../../src/map";
import { estimateMapMemory } from "../../src/map/memory";
import { Resources } from "../../src/sys";
import { BPFFS, expect, KERNEL } from "../support/harness";
import { pinned, tsbpfAll } from "../support/network";
import { findingsOn, test } from "./support";

const MEASURES = !["5.10", "6.1"].includes(KERNEL);
const LAZY = { flags: ["no_prealloc"] };
const shape = (type, keySize, valueSize, maxEntries, more = {}) => ({
  ...{ type, keySize, valueSize, maxEntries },
  ...more,
});

/** Every reader of the machine walks all slots, so on the shared host there are few. */
const SLOTS = KERNEL === "host" ? 2000 : 200_000;

/** Each is a megabyte or more, which is far above the steps in which a cgroup is charged. */
const SHAPES = {
  hash: shape("hash", 4, 8, 100_000),
  "hash, filled": shape("hash", 16, 200, 20_000, { fill: 20_000 }),
  "lazy hash": shape("hash", 4, 1000, 300_000, LAZY),
  "lazy hash, filled": shape("hash", 4, 8, 40_000, { ...LAZY, fill: 40_000 }),
  "lazy hash, large values": shape("hash", 4, 1000, 20_000, { ...LAZY, fill: 5000 }),
  lru_hash: shape("lru_hash", 40, 56, 50_000),
  percpu_hash: shape("percpu_hash", 4, 64, 20_000),
  "lazy percpu_hash, filled": shape("percpu_hash", 4, 64, 20_000, { ...LAZY, fill: 10_000 }),
  lru_percpu_hash: shape("lru_percpu_hash", 4, 8, 50_000),
  array: shape("array", 4, 1, 1_000_000),
  percpu_array: shape("percpu_array", 4, 256, 10_000),
  "trie, filled": shape("lpm_trie", 8, 8, 10_000_000, { ...LAZY, fill: 30_000 }),
  "trie, large values": shape("lpm_trie", 20, 400, 100_000, { ...LAZY, fill: 10_000 }),
  ringbuf: shape("ringbuf", 0, 0, 2 ** 24),
  stack_trace: shape("stack_trace", 4, 127 * 8, 10_000),
  queue: shape("queue", 0, 12, 500_000),
  stack: shape("stack", 0, 64, 100_000),
  bloom_filter: shape("bloom_filter", 0, 16, 5_000_000),
  prog_array: shape("prog_array", 4, 4, SLOTS),
  array_of_maps: shape("array_of_maps", 4, 4, SLOTS),
  hash_of_maps: shape("hash_of_maps", 4, 4, 50_000),
  sockmap: shape("sockmap", 4, 4, SLOTS),
  sockhash: shape("sockhash", 16, 8, 200_000),
  devmap: shape("devmap", 4, 4, SLOTS),
  devmap_hash: shape("devmap_hash", 4, 4, 500_000),
  "devmap_hash, filled": shape("devmap_hash", 4, 4, SLOTS / 10, { fill: SLOTS / 10 }),
};

function build({ fill = 0, ...options }): BpfMap {
  using innerMap = BpfMap.create(shape("array", 4, 4, 1));
  const map = BpfMap.create(options.type.endsWith("of_maps") ? { ...options, innerMap } : options);
  const [key, value] = [Buffer.alloc(options.keySize), Buffer.alloc(map.layout.valueLength)];
  // For a devmap, this is the loopback device.
  if (fill > 0) value[0] = 1;
  if (options.type === "lpm_trie") key.set(u32Bytes(8 * (key.length - 4)));
  for (let index = 0; index < fill; index++) {
    key.writeUInt32LE(Math.imul(index, 0x9e3779b1) >>> 0, key.length - 4);
    map.update(key, value);
  }
  return map;
}

function recordOf(map: BpfMap, host: Host) {
  // An older kernel waits for a grace period after each lookup in a map of maps.
  return readMap(map, host, host.get(memoryGauge), map.traits.values !== "maps", []);
}

function expectWithinTwofold(ratios: Record<string, number>): void {
  expect(Object.entries(ratios).filter(([, it]) => !(it > 0.5 && it < 2))).toEqual([]);
}

test("an estimate is within a factor of two of what a memory cgroup and /proc/meminfo count", ({
  sandbox,
  skip,
}) => {
  if (KERNEL !== "6.1") skip("it is for a kernel that charges maps and does not measure them");
  const root = dirname(sandbox.cgroup());
  const home = `${root}/cgroup.procs`;
  for (const it of [root, sandbox.cgroup()])
    writeFileSync(`${it}/cgroup.subtree_control`, "+memory");
  using host = new Host();
  // Each stays to the end, so that none is given per-CPU pages that another has left.
  using maps = new Resources();
  const figure = (file, name) =>
    Number(new RegExp(`^${name} +(\\d+)`, "m").exec(readFileSync(file, "utf8"))[1]);
  const ratios = {};
  for (const [index, [name, options]] of Object.entries(SHAPES).entries()) {
    const cgroup = sandbox.cgroup(`${index}`);
    const before = figure("/proc/meminfo", "Percpu:");
    let map: BpfMap;
    try {
      writeFileSync(`${cgroup}/cgroup.procs`, "0");
      map = maps.add(build(options));
    } finally {
      writeFileSync(home, "0");
    }
    // This kernel charges preallocated per-CPU values to the root cgroup.
    const perCpu = 1024 * (figure("/proc/meminfo", "Percpu:") - before);
    const stat = `${cgroup}/memory.stat`;
    const { memory, estimated } = recordOf(map, host);
    expect(estimated, name).toBe("roughly");
    ratios[name] = memory / (figure(stat, "kernel") - figure(stat, "percpu") + perCpu);
  }
  expectWithinTwofold(ratios);
}, 600_000);

test("a kernel that measures is believed, and the estimate is near its figure", ({ skip }) => {
  if (!MEASURES) skip("this kernel does not measure");
  using host = new Host();
  const layout = { cpus: possibleCpuCount(), pageSize: pageSize() };
  const ratios = {};
  for (const [name, options] of Object.entries(SHAPES)) {
    using map = build(options);
    const record = recordOf(map, host);
    expect([record.memory, record.estimated], name).toEqual([
      map.describe().bytes_memlock,
      undefined,
    ]);
    ratios[name] = estimateMapMemory(record, layout).memory / record.memory;
  }
  // The kernel's figure leaves out a trie's forks and the rounding of its nodes: with small values, most of it.
  const { "trie, filled": trie, ...others } = ratios;
  expect(trie).toBeGreaterThan(1);
  expectWithinTwofold(others);
}, 600_000);

test("a large ring ranks above an empty trie, and every command marks an estimate", ({
  sandbox,
}) => {
  tsbpfAll(
    sandbox,
    `map create ${BPFFS}/trie type lpm_trie key 8 value 8 entries 10000000 name trie flags 1`,
    `map create ${BPFFS}/ring type ringbuf key 0 value 0 entries ${2 ** 27} name ring`,
    `map create ${BPFFS}/big type hash key 4 value 4000 entries 10000 name big`,
  );
  const lines = [
    ...["trie", "ring", "big"].map((name) => `map show ${pinned(name)}`),
    "top maps interval 0.01 count 1",
    "metrics",
    `map why ${pinned("ring")}`,
    `map why ${pinned("trie")}`,
    "snapshot file node.tar",
  ];
  const batch = ["batch", "file", sandbox.file("commands", lines.join("\n"))];
  const [trie, ring, big, [usage], metrics, whyRing, whyTrie] = sandbox
    .json(batch)
    .map(({ output }) => output);
  const [estimated, mark] = MEASURES ? [undefined, ""] : ["roughly", "~"];

  expect(trie.bytes_memlock).toBe(sandbox.bpftoolJson(`map show id ${trie.id}`).bytes_memlock);
  const own = usage.maps.filter(({ id }) => [trie.id, ring.id, big.id].includes(id));
  expect(own.map((it) => [it.name, Math.round(it.bytes_memlock / 1e7), it.estimated])).toEqual([
    ["ring", 13, estimated],
    ["big", 4, estimated],
    ["trie", 0, estimated],
  ]);
  expect(usage.owners.find(({ owner }) => owner === `pins in ${BPFFS}`).estimated).toBe(estimated);
  const { findings } = findingsOn(sandbox, `map:${trie.id}`, `map:${big.id}`);
  const large = findings.filter(({ check }) => check === "map_large_and_empty");
  expect(large.map(({ problem }) => problem)).toEqual([
    expect.stringMatching(`^map ${big.id} big takes ${mark}4\\d\\.\\d MB`),
  ]);
  const sample = (name, label, value) =>
    metrics.find((it) => it.name === `tsbpf_${name}` && it.labels[label] === value);
  expect(sample("map_memory_bytes", "id", `${ring.id}`).value).toBe(own[0].bytes_memlock);
  expect(sample("map_memory_bytes", "id", `${ring.id}`).labels.estimated).toBe(estimated);
  // Without `entries`, what the trie holds is not counted.
  expect(sample("owner_memory_bytes", "owner", `pins in ${BPFFS}`).labels.estimated).toBe(
    MEASURES ? undefined : "at_least",
  );
  expect([whyRing.bytes_freed, whyRing.estimated]).toEqual([own[0].bytes_memlock, estimated]);
  // `why` counts no entries.
  expect(whyTrie.estimated).toBe(MEASURES ? undefined : "at_least");

  const text = sandbox.ok("batch file -", { input: lines.join("\n") });
  expect(text).toMatch(new RegExp(`ringbuf +ring +${mark}134\\.\\d MB`));
  expect(text).toContain(`Releasing it frees ${mark}134.`);
  expect(text).toMatch(new RegExp(`frees ${mark && ">~"}\\d+ B: map ${trie.id} trie`));
  expect(sandbox.json(`--from node.tar map why id ${ring.id}`)).toEqual(whyRing);
});
