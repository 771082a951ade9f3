import { u32Bytes } from "../../src/bytes";
import { EntryBatch } from "../../src/handles/entry-batch";
import { BpfMap } from "../../src/handles/map";
import { cutAtSeam } from "../../src/handles/map-buckets-ahead";
import { countEntries, writeBatches } from "../../src/handles/map-bulk";
import { writeInParallel } from "../../src/handles/map-parallel-write";
import { readBatches, readBatchesAhead } from "../../src/handles/map-reader";
import { bpf_map_type_names } from "../../src/uapi/bpf";
import { expect, test } from "../support/harness";

const ENTRIES = 70_000;
const NO_PREALLOC = 1;

function hash(type, max_entries, map_flags = 0) {
  const map_type = bpf_map_type_names.indexOf(type);
  return BpfMap.create({ map_type, key_size: 4, value_size: 4, max_entries, map_flags });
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
])("threads read a %s of %i in the order of the plain walk", async ([type, room]) => {
  using map = hash(type, room, NO_PREALLOC);
  writeBatches(map, numbered(map, 0, ENTRIES));
  const [plain, ahead] = [await collect(readBatches(map)), await collect(readBatchesAhead(map))];
  expect(ahead.flat()).toHaveLength(ENTRIES);
  expect(ahead.flat().join()).toBe(plain.flat().join());
  // The plain walk fills its batches. Those that a guessed one follows are cut short.
  const cut = ahead.slice(0, -1).filter(({ length }) => length < plain[0].length - 32);
  expect(cut.length).toBeGreaterThan(2);
});

test.for(["grows", "shrinks", "is rewritten"])(
  "threads see each entry that stays once, in a hash that %s",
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

test("a guessed batch is taken only if a long run of its first keys is in the one before", () => {
  const layout = { keySize: 4, valueSize: 4, slots: 1, slotSize: 4, valueLength: 4 };
  const cutBy = (keys) => {
    const batch = batchOf(layout, range(0, 100));
    return [cutAtSeam(batch, batchOf(layout, keys)), batch.count];
  };
  expect(cutBy(range(60, 160))).toEqual([true, 60]);
  expect(cutBy(range(90, 190))).toEqual([false, 100]);
  expect(cutBy(range(100, 200))).toEqual([false, 100]);
  expect(cutBy([61, 60, ...range(62, 160)])).toEqual([false, 100]);
  // The same bytes, but across the bounds of keys.
  expect(cutBy(range(60, 160).map((key) => key * 256))).toEqual([false, 100]);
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
