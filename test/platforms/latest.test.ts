// kernels: newest

import { BpfMap, BpfObject, clearMap, countEntries } from "../../src/index";
import { whyNotCreated } from "../../src/map/creation-rules";
import { createMap } from "../../src/sys/create";
import { describePins, loadallArguments, removePins } from "../load/same-load";
import { BPFFS, compare, expect, fixture, test } from "../support/harness";
import { startSubject } from "./subject";

const OBJECT = fixture("platform/latest");

test("the newest sections and maps load as under bpftool", ({ sandbox }) => {
  sandbox.bpftoolOk(loadallArguments(OBJECT, "o"));
  const expected = describePins(sandbox);
  removePins(sandbox);
  sandbox.ok(loadallArguments(OBJECT, "o"));
  expect(describePins(sandbox)).toEqual(expected);
});

test("sleepable tracepoints and programs for many functions run, and are listed as by bpftool", async ({
  sandbox,
}) => {
  const { round } = await startSubject(sandbox);
  using bpf = BpfObject.read(OBJECT).load();
  bpf.attachAll();
  await round();
  for (const name of ["sleepy_tp", "sleepy_raw", "sleepy_btf", "entries", "exits", "sessions"]) {
    expect(bpf.getGlobal(`${name}_runs`), name).toBeGreaterThan(0n);
  }
  const { id } = bpf.program("entries").info();
  sandbox.ok(`link create id ${id} ${BPFFS}/more functions security_task_set*id cookie 7`);
  expect(compare(sandbox, "link show").stdout.match(/: tracing_multi/g)).toHaveLength(4);
  compare(sandbox, "-j link show");
});

test("an rhash works in every command, and a per-CPU variable has its value", ({ sandbox }) => {
  using bpf = BpfObject.read(OBJECT).load({ only: ["fill"], globals: { per_cpu: 6 } });
  expect(bpf.program("fill").run({ data: Buffer.alloc(64) }).retval).toBe(7);
  const map = bpf.map("growing");
  for (let key = 1; key < 3000; key++) map.update(key, Buffer.alloc(4, key));
  const [ours, copy] = [`id ${map.info().id}`, `pinned ${BPFFS}/copy`];
  const input = [
    `map create ${BPFFS}/copy type rhash key 4 value 4 entries 5000 flags 1 name copy`,
    `map save ${ours} file saved`,
    `map restore ${copy} file saved`,
    `map delete ${copy} key 1 0 0 0`,
    `map count ${copy}`,
  ];
  expect(sandbox.ok("batch file -", { input: input.join("\n") })).toMatch(/^2999\n/);
  compare(sandbox, "batch file -", {
    input: `map show ${ours}\nmap dump ${ours}\nmap lookup ${ours} key 9 0 0 0\nfeature list_builtins map_types\n`,
  });
  clearMap(map);
  expect(countEntries(map)).toBe(0);
  expect(() => BpfMap.create({ type: "rhash", keySize: 4, valueSize: 4, maxEntries: 1 })).toThrow(
    "BPF_F_NO_PREALLOC",
  );
});

test("a refused map has the kernel's own words", () => {
  const attributes = {
    map_type: 2,
    key_size: 4,
    value_size: 4,
    max_entries: 1,
    map_flags: 4,
    numa_node: 99,
  };
  expect(() => createMap(attributes)).toThrow("Invalid argument");
  expect(whyNotCreated(attributes, 22)).toBe("the kernel says: Invalid numa_node.");
});
