// kernels: host 6.1

import { onlineCpus } from "../../src/host/kernel/cpus";
import { BpfMap, clearMap, countEntries, EvictionError, restoreMap } from "../../src/index";
import { EntryBatch } from "../../src/map/bulk/entry-batch";
import { MapFileWriter } from "../../src/map/saved/format";
import { onCpu } from "../../src/sys/affinity";
import { expect, test } from "../support/harness";

const lru = (maxEntries, flags = []) =>
  BpfMap.create({ type: "lru_hash", keySize: 4, valueSize: 4, maxEntries, flags });

/** A saved file with the keys from 0, which an LRU map could not be trusted to hold for saving. */
function savedFile(sandbox, map, count) {
  const batch = new EntryBatch(map.layout, count);
  batch.count = count;
  for (let i = 0; i < count; i++) batch.key(i).writeUInt32LE(i);
  const { type, key_size, value_size, max_entries, name } = map.info();
  const pieces = [];
  const writer = new MapFileWriter((bytes) => pieces.push(Buffer.from(bytes)), {
    type,
    key_size,
    value_size,
    max_entries,
    name,
    cpus: 0,
  });
  writer.add(batch);
  writer.finish();
  return sandbox.file("saved", Buffer.concat(pieces));
}

test.for([
  [966, 1000, []],
  [1000, 1000, []],
  [10_000, 10_000, ["no_common_lru"]],
])("all %i entries stay in an LRU map of %i %s", async ([count, size, flags], { sandbox }) => {
  using map = lru(size, flags);
  expect(await restoreMap(map, savedFile(sandbox, map, count))).toBe(count);
  expect(countEntries(map)).toBe(count);
});

test("a restore uses the free entries that other CPUs hold", async ({ sandbox }) => {
  using map = lru(1000);
  for (const cpu of onlineCpus()) onCpu(cpu, () => map.update(5000 + cpu, Buffer.alloc(4)));
  clearMap(map);
  await restoreMap(map, savedFile(sandbox, map, 1000));
  expect(countEntries(map)).toBe(1000);
});

test("entries that a busy LRU map evicts are an error with their number", async ({ sandbox }) => {
  using map = lru(1000);
  const file = savedFile(sandbox, map, 1000);
  let running = true;
  let next = 1000;
  const intrude = () => {
    for (let i = 0; i < 30; i++) map.update(next++, Buffer.alloc(4));
    if (running) setImmediate(intrude);
  };
  setImmediate(intrude);
  const error = await restoreMap(map, file, { signal: new AbortController().signal }).catch(
    (it) => it,
  );
  running = false;
  await new Promise(setImmediate);
  expect(error).toBeInstanceOf(EvictionError);
  expect(error.message).toMatch(new RegExp(`^${error.evicted} of 1000 entries did not stay`));
});
