// Reads and writes beside a program that never pauses.

import { once } from "node:events";
import { BpfMap, BpfObject, deleteWhere, MapView, mapEntries, TypedMap } from "../../src";
import { BPFFS, expect, fixture, test, until } from "../support/harness";
import { TSBPF } from "../support/paths";
import { create, line, open } from "./support";

async function loadBusy(sandbox) {
  const bpf = BpfObject.read(fixture("maps/writes")).load();
  bpf.program("busy").pin(sandbox.outside(`${BPFFS}/busy`));
  bpf.pinMaps(sandbox.outside(`${BPFFS}/m`));
  for (const name of ["in_hash", "locked_hash", "only_read"]) bpf.typedMap(name).set(0, {});
  bpf.typedMap("by_cpu").set(0, []);
  sandbox.file("packet", Buffer.alloc(64));
  const words = `prog run pinned ${BPFFS}/busy data_in packet repeat 4000000000`.split(" ");
  const runner = sandbox.spawn([sandbox.env.BPFTOOL, ...words]);
  await until(() => bpf.getGlobal("runs") > 0n);
  const stop = () => runner.kill("SIGKILL") && once(runner, "exit");
  return { bpf, stop, [Symbol.dispose]: () => bpf[Symbol.dispose]() };
}

test("a write of some members undoes nothing that a program wrote", async ({ sandbox }) => {
  using busy = await loadBusy(sandbox);
  const { bpf } = busy;
  const views = ["in_hash", "in_array", "by_cpu"].map((name) => new MapView(bpf.map(name)));
  const locked = bpf.typedMap("locked_hash");
  for (let limit = 1; limit <= 2000; limit++) {
    const change = { limit, level: limit % 100 };
    expect([...views.map((it) => it.set(0, change)), locked.patch(0, { limit })]).not.toContain(
      false,
    );
    for (const name of ["shared", "private"]) bpf.setGlobal(name, change);
  }
  const update = `map update pinned ${BPFFS}/m/in_hash key json 0 value json {"on":1}`;
  expect(sandbox.tsbpf(update)).toMatchObject({ status: 0, stderr: "" });
  sandbox.ok(`batch file ${sandbox.file("lines", `${update}\n`.repeat(500))}`);
  await busy.stop();
  const seen = bpf.getGlobal("runs");
  const [inHash, inArray, byCpu] = views.map((it) => it.get(0));
  expect(inHash).toEqual({ seen, limit: 2000, on: 1, level: 0 });
  for (const value of [inArray, bpf.getGlobal("shared"), bpf.getGlobal("private")])
    expect(value).toEqual({ seen, limit: 2000, on: 0, level: 0 });
  expect([byCpu.seen, new Set(byCpu.limit.map((it) => it.value))]).toEqual([seen, new Set([2000])]);
  expect(locked.get(0)).toMatchObject({ limit: 2000, words: Array(32).fill(seen) });
});

test("a write of some members obeys a freeze, a handle for reading, and its mode", ({
  sandbox,
}) => {
  using bpf = BpfObject.read(fixture("maps/writes")).load();
  const entries = bpf.typedMap("in_hash");
  expect(() => entries.patch(0, { limit: 1 }, "exist")).toThrow("No such file");
  entries.patch(0, { limit: 1 });
  expect(() => entries.patch(0, { limit: 2 }, "noexist")).toThrow("File exists");
  using forReading = BpfMap.byId(entries.map.info().id, "read");
  expect(() => new TypedMap(forReading).patch(0, { limit: 3 })).toThrow("not permitted");
  entries.map.freeze();
  expect(() => entries.patch(0, { limit: 4 })).toThrow("not permitted");
  expect(entries.get(0).limit).toBe(1);

  // Programs that only read must see a new value all at once, so there it is replaced.
  bpf.typedMap("only_read").set(0, { seen: 5 });
  const { id } = bpf.map("only_read").info();
  sandbox.sh(
    `strace -f -o calls -e trace=bpf $TSBPF map update id ${id} key json 0 value json '{"limit":6}'; ! grep PROG_LOAD calls`,
  );
  expect(bpf.typedMap("only_read").get(0)).toMatchObject({ seen: 5n, limit: 6 });
});

test("every read and write takes the value's spin lock", async ({ sandbox }) => {
  using busy = await loadBusy(sandbox);
  for (const name of ["locked_hash", "locked_array"]) {
    const entries = busy.bpf.typedMap(name);
    const distinct = new Set();
    for (let round = 0; round < 3000; round++) {
      const words = Array(32).fill(round);
      if (round % 2) entries.set(0, { words });
      else entries.setMany([[0, { words }]]);
      distinct.add(new Set(entries.get(0).words).size);
      if (round % 20 > 0) continue;
      const [[, bytes]] = mapEntries(entries.map);
      distinct.add(new Set(new BigUint64Array(new Uint8Array(bytes.subarray(8)).buffer)).size);
    }
    expect(distinct).toEqual(new Set([1]));
  }
  await busy.stop();
  const map = `pinned ${BPFFS}/m/locked_hash`;
  const lines = [
    `map lookup ${map} key json 0`,
    `map save ${map} file saved`,
    `map restore ${map} file saved`,
    `map update ${map} key json 0 value ${"0 ".repeat(264)}`,
    `map delete ${map} where 'limit == 0'`,
  ];
  sandbox.sh(
    `strace -f -o calls -e trace=bpf $TSBPF batch file ${sandbox.file("lines", lines.join("\n"))}`,
  );
  const calls = sandbox.sh("grep -E 'MAP_(LOOKUP|UPDATE)' calls").trim().split("\n");
  expect(calls.length).toBeGreaterThan(lines.length);
  expect(calls.filter((it) => !it.includes("BPF_F_LOCK"))).toEqual([]);
});

test("delete where leaves the entries that a writer has refreshed", async ({ sandbox }) => {
  const ENTRIES = 200_000;
  const words = create(sandbox, "idle", "hash", 4, 4, ENTRIES);
  using map = open(sandbox, "idle");
  for (let key = 0; key < ENTRIES; key++) map.update(key, Buffer.alloc(4));
  const deleter = sandbox.spawn([
    process.execPath,
    TSBPF,
    ...line(`map delete ${words} where 'value == 0'`),
  ]);
  const refreshed = [];
  while (deleter.exitCode === null) {
    for (let i = 0; i < 100; i++) {
      const key = Math.floor(Math.random() * ENTRIES);
      map.update(key, Buffer.alloc(4, 1));
      refreshed.push(key);
    }
    await new Promise((resolve) => setImmediate(resolve));
  }
  expect([deleter.exitCode, refreshed.filter((key) => !map.lookup(key))]).toEqual([0, []]);
  expect(deleteWhere(new MapView(map), "value == 0").matched).toBe(0);
});

test("a write waits for the kernel to refill its reserve, and not for ever", ({ sandbox }) => {
  const map = `${BPFFS}/lazy`;
  sandbox.ok(`map create ${map} type percpu_hash key 1 value 1 entries 8 name lazy flags 1`);
  const update = (key, ...options) =>
    sandbox.run([
      ...["strace", "-o", "calls", "-etrace=bpf", ...options, ...sandbox.tsbpfCommand],
      ...`map update pinned ${map} key ${key} value 1`.split(" "),
    ]);
  update(1);
  const write = Number(sandbox.sh("grep -n UPDATE_ELEM calls | tail -1 | cut -d: -f1"));
  expect(update(2, `-einject=bpf:error=ENOMEM:when=${write}..${write + 2}`).status).toBe(0);
  expect(update(3, `-einject=bpf:error=ENOMEM:when=${write}+`).stderr).toContain(
    "Cannot allocate memory",
  );
  const keys = sandbox.bpftoolJson(`map dump pinned ${map}`).map(({ key }) => key[0]);
  expect(keys.sort()).toEqual(["0x01", "0x02"]);
});
