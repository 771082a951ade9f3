import { createHash } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "../support/harness";
import { ROOT } from "../support/paths";
import { create, createEveryType, load, pinned, runProgram } from "./support";

const VERSION_1 = join(ROOT, "test/fixtures/maps/version-1.map");

const VERSION_2 = join(ROOT, "test/fixtures/maps/version-2.map");

const contents = (sandbox, map) =>
  sandbox
    .bpftoolJson(`map dump ${map}`)
    .map((it) => JSON.stringify(it))
    .sort();
const sealed = (bytes) => Buffer.concat([bytes, createHash("sha256").update(bytes).digest()]);

test("a file of version 1 is still restored", ({ sandbox }) => {
  const map = create(sandbox, "sample", "lpm_trie", 8, 2, 4, "flags 1");
  sandbox.ok(`map restore ${map} file ${VERSION_1}`);
  expect(sandbox.bpftoolOk(`map dump ${map}`)).toBe(
    "key: 10 00 00 00 0a 01 00 00  value: 03 04\nkey: 08 00 00 00 0a 00 00 00  value: 01 02\nFound 2 elements\n",
  );
  expect(sandbox.ok(`--human map dump file ${VERSION_1} as key=ipv4`)).toBe(
    "key          value\n10.1.0.0/16   1027\n10.0.0.0/8     513\n",
  );
});

test("a file of version 2 is still restored with its types, and still written", ({ sandbox }) => {
  load(sandbox, "layouts");
  sandbox.ok(`map restore ${pinned("swapped")} file ${VERSION_2}`);
  const [{ formatted }] = sandbox.bpftoolJson(`map dump ${pinned("swapped")}`);
  expect(formatted).toEqual({ key: { id: 1, zone: 2 }, value: { packets: 3, bytes: 70000 } });
  sandbox.ok(`map restore ${pinned("first")} file ${VERSION_2}`);
  sandbox.ok(`map save ${pinned("first")} file saved`);
  expect(readFileSync(sandbox.file("saved"))).toEqual(readFileSync(VERSION_2));
  expect(statSync(sandbox.file("saved")).mode & 0o777).toBe(0o600);
});

test("maps of data come back whole, and all others are refused", ({ sandbox }) => {
  const maps = createEveryType(sandbox);
  const saveable = maps.filter(({ type }) =>
    /^(lru_)?(percpu_)?(hash|array|lpm_trie|cgroup_storage)$/.test(type),
  );
  const before = saveable.map(({ map }) => contents(sandbox, map));
  const lines = saveable.map(
    ({ map }) => `map save ${map} file f\nmap clear ${map}\nmap restore ${map} file f\n`,
  );
  sandbox.ok(`batch file ${sandbox.file("commands", lines.join(""))}`);
  expect(saveable.map(({ map }) => contents(sandbox, map))).toEqual(before);

  const refusal = (map) => sandbox.tsbpf(`map save ${map} file refused`).stderr;
  for (const name of [
    "prog_array_4_4",
    "hash_of_maps_20_4",
    "sockhash_4_8",
    "perf_event_array_4_4",
  ]) {
    expect(refusal(pinned(name))).toContain("hold fds");
  }
  expect(refusal(pinned("stack_trace_4_16"))).toContain("the kernel's own");
  expect(refusal(create(sandbox, "queue", "queue", 0, 4, 1))).toContain("only its first value");
  expect(readdirSync(sandbox.directory).sort()).toEqual(["commands", "f"]);
});

test("a large map goes through a pipe into another", ({ sandbox }) => {
  load(sandbox, "flows");
  runProgram(sandbox, "fill", 20_000);
  const copy = create(sandbox, "copy", "hash", 16, 24, 20_000);
  sandbox.sh(
    `$TSBPF map save ${pinned("typed")} file - | TMPDIR=$PWD $TSBPF map restore ${copy} file -`,
  );
  const bytes = (map) =>
    sandbox
      .bpftoolJson(`map dump ${map}`)
      .map(({ key, value }) => `${key}${value}`)
      .sort();
  expect(bytes(copy)).toHaveLength(20_000);
  expect(bytes(copy)).toEqual(bytes(pinned("typed")));
  expect(readdirSync(sandbox.directory)).toEqual(["packet"]);
});

test("a damaged file writes nothing", ({ sandbox }) => {
  const map = create(sandbox, "sample", "lpm_trie", 8, 2, 4, "flags 1");
  const good = readFileSync(VERSION_1);
  const withByte = (at, value) => Buffer.from(good).fill(value, at, at + 1);
  for (const [input, error] of [
    [Buffer.alloc(0), "not a file of 'map save'"],
    [good.subarray(0, 20), "truncated"],
    [good.subarray(0, 60), "truncated"],
    [good.subarray(0, -1), "truncated"],
    [Buffer.concat([good, Buffer.alloc(1)]), "more after its checksum"],
    [withByte(8, 3), "format version 3"],
    [withByte(16, 0), "no map has its key and value sizes"],
    [withByte(23, 255), "no map has its key and value sizes"],
    [withByte(51, 255), "a block is too long"],
    [withByte(69, 9), "checksum does not match"],
  ]) {
    const { status, stderr } = sandbox.tsbpf(`map restore ${map} file -`, { input });
    expect(stderr).toMatch(new RegExp(`^Error: standard input: .*${error}`));
    expect(status).toBe(255);
  }
  expect(sandbox.tsbpf(`map restore ${map} file /dev/zero`).stderr).toContain("not a file of");
  expect(sandbox.tsbpf(`map restore ${map} file .`).stderr).toContain("Is a directory");
  expect(contents(sandbox, map)).toEqual([]);
});

test("a map that does not fit the file is left alone", ({ sandbox }) => {
  for (const [i, [shape, error]] of [
    [["hash", 8, 2, 4], "the type is lpm_trie in the file, but hash for the map"],
    [["lpm_trie", 12, 2, 4], "the key size is 8 in the file, but 12"],
    [["lpm_trie", 8, 4, 4], "the value size is 2 in the file, but 4"],
    [["lpm_trie", 8, 2, 1], "more entries than the map's max_entries of 1"],
  ].entries()) {
    const map = create(sandbox, `m${i}`, ...shape, "flags 1");
    expect(sandbox.tsbpf(`map restore ${map} file ${VERSION_1}`).stderr).toContain(error);
    expect(contents(sandbox, map)).toEqual([]);
  }
  const perCpu = create(sandbox, "per_cpu", "percpu_array", 4, 8, 1);
  sandbox.ok(`map save ${perCpu} file saved`);
  const body = () => readFileSync(sandbox.file("saved")).subarray(0, -32);
  const restore = (bytes) =>
    sandbox.tsbpf(`map restore ${perCpu} file -`, { input: sealed(bytes) }).stderr;
  expect(restore(body().fill(1, 29, 30))).toContain("number of possible CPUs");
  expect(restore(body().fill(1, 64, 65))).toContain("has index 1, and the array ends at 0");
});

test("when the kernel refuses an entry, restore says how many were written", ({ sandbox }) => {
  const map = create(sandbox, "sample", "lpm_trie", 8, 2, 2, "flags 1");
  sandbox.bpftoolOk(`map update ${map} key 8 0 0 0 11 0 0 0 value 0 0`);
  const restore = () => sandbox.tsbpf(`map restore ${map} file ${VERSION_1}`);
  expect(restore()).toMatchObject({
    status: 255,
    stderr: expect.stringContaining("1 of 2 entries were written"),
  });
  expect(contents(sandbox, map)).toHaveLength(2);
  sandbox.bpftoolOk(`map freeze ${map}`);
  expect(restore().stderr).toContain("0 of 2 entries were written");
});

test("a save that fails leaves the old file, and nothing else", ({ sandbox }) => {
  const map = create(sandbox, "large", "array", 4, 64, 10_000);
  sandbox.sh("mkdir small; mount -t tmpfs -o size=128k none small; echo old > small/f");
  expect(sandbox.tsbpf(`map save ${map} file small/f`).stderr).toContain("No space left on device");
  expect(sandbox.sh("ls -A small; cat small/f; umount small")).toBe("f\nold\n");
});
