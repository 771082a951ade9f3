// What a name or a position suggests decides no write.

import { BpfObject, deleteWhere, diffMaps, MapView, restoreMap, saveMap } from "../../src";
import { parseAddress } from "../../src/text/address";
import { compileSource } from "../support/fixtures";
import { expect, test } from "../support/harness";
import { line } from "./support";

let objects = 0;

/** An instance whose map `m` has values of `struct { MEMBERS }`. */
function mapOf(sandbox, members, type = "HASH") {
  const source = `struct value { ${members} };
    struct { __uint(type, BPF_MAP_TYPE_${type}); __uint(max_entries, 8); __type(key, int); __type(value, struct value); } m SEC(".maps");`;
  const bpf = BpfObject.read(compileSource(sandbox, `o${objects++}`, source)).load();
  const map = bpf.map("m");
  return Object.assign(bpf, { m: map, typed: bpf.typedMap("m"), id: `id ${map.info().id}` });
}

test.for([
  ["enum { ALLOW, DENY } a;", "enum { LOG, ALLOW, DENY } a;", { a: "DENY" }, { a: "DENY" }],
  ["enum { LOG, DENY, ALLOW } a;", "enum { LOG, ALLOW, DROP } a;", { a: "DENY" }, "DENY is gone"],
  ["enum { LOG, DENY } a;", "enum { LOG, DROP } a;", { a: "DENY" }, "DENY is gone"],
  ["enum { R = 1, W = 2 } a;", "enum { X = 1, R = 2, W = 4 } a;", { a: 3 }, "no single enumerator"],
  ["enum { R = 1, W = 2 } a;", "enum { X = 1, R = 2, W = 4 } a;", { a: 0 }, { a: 0 }],
  ["enum { A, B, C = 1 } a;", "enum { A, B, C } a;", { a: 1 }, "was B and C"],
  ["enum { DENY, ALLOW } a;", "enum { PASS, DROP } b;", { a: "DENY" }, "b is its new name"],
  [
    "int id, pkts;",
    "int id; __u64 packets;",
    { pkts: 1 },
    /packets is its new name.*'rename pkts=NAME'/,
  ],
  ["int a, b;", "int c; short d, b;", { a: 1 }, /takes the loss$/],
  ["int a;", "enum { A, B } a;", { a: 1 }, "cannot become an enum"],
  ["int a;", "unsigned a;", { a: -1 }, "-1 does not fit"],
  ["int a;", "__u64 a;", { a: -1 }, "-1 does not fit"],
  ["unsigned a;", "int a;", { a: 2 ** 31 }, "does not fit"],
  ["int a;", "unsigned a;", { a: 5 }, { a: 5 }],
  ["__u8 a;", "bool a;", { a: 2 }, "does not fit in a bool"],
  ["__u16 a;", "__be16 a;", { a: 443 }, "now big-endian"],
  ["int a;", "float a;", { a: 1 }, "cannot become a float"],
  ["double a;", "float a;", { a: 0.1 }, "does not fit in a float"],
  ["char a[8];", "char a[4];", { a: [97, 0, 0, 0, 0, 1] }, "element 5 is in use"],
  ["__u8 a[16];", "__u32 a[4];", { a: [10, 0, 0, 1] }, "cannot become 4 of 32"],
  ["__u32 a, reserved;", "__u32 a, reserved, b;", { reserved: 7 }, { a: 0, reserved: 7, b: 0 }],
  ["__u32 a, pad;", "__u32 a, flags;", { pad: 7 }, "flags is its new name"],
  ["__u32 a, pad;", "__u32 a, flags;", { a: 7 }, { a: 7, flags: 0 }],
  [
    "union { enum { A, B } e; int n; } u;",
    "union { enum { B, A } e; int n; } u;",
    { u: { n: 1 } },
    "union",
  ],
])("restore from '%s' to '%s' of %j", async ([old, now, value, expected], { sandbox }) => {
  using from = mapOf(sandbox, old);
  using to = mapOf(sandbox, now);
  from.typed.set(1, value);
  await saveMap(from.m, sandbox.file("saved"));
  const restored = restoreMap(to.m, sandbox.file("saved"));
  const isRefused = typeof expected === "string" || expected instanceof RegExp;
  if (isRefused) await expect(restored).rejects.toThrow(expected);
  else await restored;
  expect(to.typed.get(1)).toEqual(isRefused ? undefined : expected);
});

test("a member that is named like padding is exported", ({ sandbox }) => {
  using map = mapOf(sandbox, "__u32 used, reserved;");
  map.typed.set(1, { used: 5, reserved: 700 });
  expect(sandbox.ok(`--csv map dump ${map.id}`)).toMatch(/reserved"?\r?\n1,5,700/);
  sandbox.ok(`map save ${map.id} file saved`);
  map.typed.delete(1);
  expect(sandbox.tsbpf(`map diff file saved ${map.id}`).stdout).toContain("reserved=700");
});

test("a typed value goes to every CPU, a sum wraps, and diff sees each CPU", async ({
  sandbox,
  skip,
}) => {
  using map = mapOf(sandbox, "__u32 mtu, max_bytes; __u64 active;", "PERCPU_HASH");
  using other = mapOf(sandbox, "__u32 mtu, max_bytes; __u64 active;", "PERCPU_HASH");
  sandbox.ok(`--human map update ${map.id} key json 1 value json {"mtu":9000,"max_bytes":4}`);
  const cpus = map.typed.get(1);
  if (cpus.length < 2) skip("the machine has one CPU");
  expect(new Set(cpus.map(({ mtu }) => mtu))).toEqual(new Set([9000]));
  map.typed.patch(1, [{ active: 3 }, { active: 2n ** 64n - 3n }]);
  expect(await new MapView(map.m).count("mtu == 9000 and max_bytes == 4 and active == 0")).toBe(1);
  other.typed.set(1, cpus);
  const changes = [];
  for await (const { members } of diffMaps(new MapView(other.m), new MapView(map.m)))
    changes.push(...members.map(({ member }) => member));
  expect(changes).toEqual(["value[cpu 0].active", "value[cpu 1].active"]);
});

test("--ndjson has the guesses in its notes", ({ sandbox }) => {
  using map = mapOf(sandbox, "__u32 saddr;");
  const last = sandbox.ok(`--ndjson --human map dump ${map.id}`).trim().split("\n").at(-1);
  expect(JSON.parse(last).notes).toEqual([expect.stringContaining("by a guess")]);
});

test("delete where asks for a byte order that only a name suggests", ({ sandbox }) => {
  using map = mapOf(sandbox, "__u32 saddr; __be32 daddr; __u16 dport, port16[2], dest;");
  const view = new MapView(map.m, { as: { saddr: "ipv4_host" } });
  for (const key of [1, 2]) view.set(key, { saddr: `10.0.0.${key}`, daddr: "10.1.1.1" });
  expect([map.typed.get(1).saddr, view.get(1).saddr]).toEqual([0x0a000001, "10.0.0.1"]);
  const remove = (words) => sandbox.tsbpf(line(`map delete ${map.id} where ${words}`));
  expect(remove("'saddr not in 10.0.0.0/8'").stderr).toMatch(
    /'as saddr=ipv4'.*'as saddr=ipv4_host'/,
  );
  for (const words of ["'port16[1] != 443'", "'dest != 443'", "'dport != 443' as dport=hex"])
    expect(remove(words).stderr).toContain("does not tell its byte order");
  expect(remove("'dport != 443'").stderr).toMatch(/'as dport=be'.*'as dport=raw'/);
  expect(remove("'saddr not in 10.0.0.0/31' as saddr=ipv4_host").stdout).toBe("deleted 1 entry\n");
  expect(deleteWhere(new MapView(map.m), "daddr == 10.1.1.1").deleted).toBe(1);
  const update = `map update ${map.id} key json 1 value json {"saddr":"10.0.0.1"} as saddr=ipv4_host`;
  expect(sandbox.tsbpf(update).stderr).toContain("only with --human");
  expect(map.typed.count()).toBe(0);
});

test("arms of a union that contradict each other are refused", ({ sandbox }) => {
  using map = mapOf(
    sandbox,
    "union { __u32 v4; __u32 v6[4]; char name[8]; bool on; }; __u8 flags;",
  );
  map.typed.set(1, { v6: [0xff0061, 2, 3, 4] });
  const value = map.typed.get(1);
  map.typed.set(2, value);
  expect(map.typed.get(2)).toEqual(value);
  for (const change of [{ v4: 2 }, { v6: [9, 2, 3, 4] }, { name: "b" }, { on: false }])
    for (const write of ["set", "patch"])
      expect(() => map.typed[write](1, { ...value, ...change })).toThrow("contradict each other");
  expect(
    sandbox.tsbpf(`map update ${map.id} key json 1 value json {"v4":1,"v6":[2]}`).stderr,
  ).toContain("value.v4 and value.v6[0] share bytes in a union");
  expect(map.typed.get(1)).toEqual(value);
});

test("addresses are read as inet_pton reads them", ({ sandbox }) => {
  const texts = [
    "::10.0.0.5",
    "::ffff:10.0.0.5",
    "64:ff9b::1.2.3.4",
    "::010.0.0.5",
    "::1.2.3",
    "1:2:3:4:5:6:1.2.3.4",
    "::00001",
    "1:2:3:4:5:6:7::8",
  ];
  const script = `import socket, sys
for text in sys.argv[1:]:
    try: print(socket.inet_pton(socket.AF_INET6, text).hex())
    except OSError: print("none")`;
  expect(texts.map((it) => parseAddress(it)?.bytes.toString("hex") ?? "none")).toEqual(
    sandbox
      .run(["python3", "-c", script, ...texts])
      .stdout.trim()
      .split("\n"),
  );
});
