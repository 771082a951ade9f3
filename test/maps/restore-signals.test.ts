import { once } from "node:events";
import { BpfMap, countEntries, saveMap } from "../../src/index";
import { EntryBatch } from "../../src/map/bulk/entry-batch";
import { writeBatches } from "../../src/map/bulk/write";
import { expect, test } from "../support/harness";

const COUNT = 1_000_000;
const hash = () => BpfMap.create({ type: "hash", keySize: 4, valueSize: 4, maxEntries: COUNT });

async function restoreWith(sandbox, signal) {
  using source = hash();
  const batch = new EntryBatch(source.layout, COUNT);
  batch.count = COUNT;
  for (let i = 0; i < COUNT; i++) batch.view.setUint32(4 * i, i, true);
  writeBatches(source, [batch]);
  await saveMap(source, sandbox.file("saved"));
  using map = hash();
  const child = sandbox.spawn([
    ...sandbox.tsbpfCommand,
    "map",
    "restore",
    "id",
    `${map.info().id}`,
    "file",
    "saved",
  ]);
  const ended = Promise.all([once(child, "close"), child.stderr.toArray()]);
  while (!map.nextKey() && child.exitCode === null) await new Promise(setImmediate);
  child.kill(signal);
  const [[status, endedBy], stderr] = await ended;
  return { status, endedBy, stderr: stderr.join(""), entries: countEntries(map) };
}

test("a restore outlives SIGHUP", async ({ sandbox }) => {
  expect(await restoreWith(sandbox, "SIGHUP")).toEqual({
    status: 0,
    endedBy: null,
    stderr: "",
    entries: COUNT,
  });
});

test.for(["SIGINT", "SIGTERM"])(
  "after %s a restore says how far it came",
  async (signal, { sandbox }) => {
    const { endedBy, stderr, entries } = await restoreWith(sandbox, signal);
    expect(endedBy).toBe(signal);
    expect(stderr).toBe(
      `Error: ${entries} of ${COUNT} entries were written, then the restore was stopped\n`,
    );
  },
);
