// kernels: host (6.1)

import { u32Bytes } from "../../src/base/bytes";
import { countEntries } from "../../src/map/bulk/count-and-clear";
import { EntryBatch } from "../../src/map/bulk/entry-batch";
import { writeInParallel } from "../../src/map/bulk/parallel-write";
import { readBatches, readBatchesAhead } from "../../src/map/bulk/read";
import { writeBatches } from "../../src/map/bulk/write";
import { BpfMap } from "../../src/map/map";
import { expect, test } from "../support/harness";

const ENTRIES = 70_000;
const [NO_PREALLOC, ZERO_SEED] = [1, 64];

/** Bob Jenkins's lookup3 for one word, by which the kernel places a 4-byte key without a seed. */
function hashOf(key) {
  const start = 0xdeadbeef + 4;
  const words = [start + key, start, start];
  for (const [step, bits] of [14, 11, 25, 16, 4, 14, 24].entries()) {
    const [target, source] = [(step + 2) % 3, words[(step + 1) % 3]];
    words[target] = (words[target] ^ source) - ((source << bits) | (source >>> (32 - bits)));
  }
  return words[2];
}

function collidingKeys(count, buckets, keysPerBucket) {
  const keys = [];
  for (let key = 0; keys.length < count; key++) {
    if ((hashOf(key) & (buckets - 1)) < count / keysPerBucket) keys.push(key);
  }
  return keys;
}

function hash(type, maxEntries, flags = 0) {
  return BpfMap.create({ type, keySize: 4, valueSize: 4, maxEntries, flags });
}

const range = (start, end) => Array.from({ length: end - start }, (_, i) => start + i);

/** Each value starts with its key. */
function batchOf(layout, keys) {
  const batch = new EntryBatch(layout, keys.length);
  for (const key of keys) {
    batch.view.setUint32(batch.keyOffset(batch.count), key, true);
    batch.view.setUint32(batch.valueOffset(batch.count++), key, true);
  }
  return batch;
}

function* numbered(map, start, end) {
  for (let first = start; first < end; first += 5000) {
    yield batchOf(map.layout, range(first, Math.min(end, first + 5000)));
  }
}

const keysOf = (batch) =>
  range(0, batch.count).map((i) => batch.view.getUint32(batch.keyOffset(i), true));

/** The keys of each batch, after a check of their values. */
async function collect(batches, afterBatch?) {
  const lists = [];
  for await (const batch of batches) {
    const keys = keysOf(batch);
    const isWrong = (key, i) => batch.view.getUint32(batch.valueOffset(i), true) !== key;
    expect(keys.filter(isWrong)).toEqual([]);
    lists.push(keys);
    afterBatch?.(keys);
  }
  return lists;
}

test.for([
  ["hash", ENTRIES],
  ["hash", 30 * ENTRIES],
  ["percpu_hash", ENTRIES],
])("a thread reads a %s of %i ahead in the order of the plain walk", async ([type, room]) => {
  using map = hash(type, room, NO_PREALLOC);
  writeBatches(map, numbered(map, 0, ENTRIES));
  const [plain, ahead] = [await collect(readBatches(map)), await collect(readBatchesAhead(map))];
  expect(ahead.flat()).toHaveLength(ENTRIES);
  expect(ahead.flat().join()).toBe(plain.flat().join());
});

test.for(["grows", "shrinks", "is rewritten"])(
  "reading ahead sees each entry that stays once, in a hash that %s",
  async (change) => {
    using map = hash("hash", 4 * ENTRIES);
    writeBatches(map, numbered(map, 0, ENTRIES));
    const staying = change === "shrinks" ? ENTRIES - 20_000 : ENTRIES;
    let round = 0;
    const meanwhile = () => {
      if (change === "is rewritten") writeBatches(map, numbered(map, 0, ENTRIES));
      else if (round++ !== 1) return;
      else if (change === "grows") writeBatches(map, numbered(map, ENTRIES, 2 * ENTRIES));
      else for (const key of range(staying, ENTRIES)) map.delete(u32Bytes(key));
    };
    const keys = (await collect(readBatchesAhead(map), meanwhile)).flat();
    expect(new Set(keys).size).toBe(keys.length);
    expect(keys.filter((key) => key < staying)).toHaveLength(staying);
  },
);

test("a hash with long buckets gives each key once while its entries are replaced", async () => {
  using map = hash("hash", ENTRIES, ZERO_SEED | NO_PREALLOC);
  const keys = collidingKeys(20_000, 2 ** Math.ceil(Math.log2(ENTRIES)), 58);
  writeBatches(map, [batchOf(map.layout, keys)]);
  const replaceSome = (seen) => writeBatches(map, [batchOf(map.layout, seen.slice(-200))]);
  const read = (await collect(readBatchesAhead(map), replaceSome)).flat();
  expect(read.sort((a, b) => a - b).join()).toBe(keys.sort((a, b) => a - b).join());
});

test.for([
  ["hash", 0],
  ["hash", NO_PREALLOC],
  ["percpu_hash", 0],
])("threads fill a %s with flags %i to its last entry", async ([type, flags]) => {
  using map = hash(type, ENTRIES, flags);
  expect(await writeInParallel(map, numbered(map, 0, ENTRIES), () => {})).toBe(ENTRIES);
  const keys = (await collect(readBatches(map))).flat();
  expect(keys.sort((a, b) => a - b).join()).toBe(range(0, ENTRIES).join());
});

test("threads count their writes exactly when the input fails", async () => {
  using map = hash("hash", ENTRIES);
  function* failing() {
    yield* numbered(map, 0, 30_000);
    throw new Error("cut short");
  }
  let heard = 0;
  const writing = writeInParallel(map, failing(), (count) => {
    heard = count;
  });
  await expect(writing).rejects.toThrow("cut short");
  expect([heard, countEntries(map)]).toEqual([30_000, 30_000]);
});

test("a large restore that fills the map says how many were written", ({ sandbox }) => {
  using source = hash("hash", ENTRIES);
  using target = hash("hash", ENTRIES);
  writeBatches(source, numbered(source, 0, ENTRIES));
  writeBatches(target, numbered(target, ENTRIES, ENTRIES + 25_000));
  sandbox.ok(`map save id ${source.info().id} file saved`);
  expect(sandbox.tsbpf(`map restore id ${target.info().id} file saved`)).toMatchObject({
    status: 255,
    stderr: expect.stringContaining("45000 of 70000 entries were written, then the kernel refused"),
  });
  expect(countEntries(target)).toBe(ENTRIES);
});
