import { readFileSync } from "node:fs";
import { parseBtfFile } from "../../src/btf/file";
import { findNamedType } from "../../src/btf/lookup/named-type";
import { formOf } from "../../src/btf/readable/form-builder";
import { plainInput } from "../../src/btf/readable/input";
import { formReader } from "../../src/btf/readable/print";
import { valueConversion } from "../../src/btf/value/convert";
import { shapeEncoder } from "../../src/btf/value/encode";
import { shapeOf } from "../../src/btf/value/shape";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, fixture, test } from "../support/harness";
import { create, line, load, loadConnections, pinned } from "./support";

const entries = (sandbox, name) =>
  sandbox.bpftoolJson(`map dump ${pinned(name)}`).map((it) => it.formatted);
const update = (sandbox, name, key, value) =>
  sandbox.ok(
    `map update ${pinned(name)} key json ${JSON.stringify(key)} value json ${JSON.stringify(value)}`,
  );
const restore = (sandbox, name, words = "") =>
  sandbox.tsbpf(`map restore ${pinned(name)} file saved ${words}`);

function saveFirst(sandbox, ...more) {
  load(sandbox, "layouts");
  for (const [key, value] of [
    [
      { id: 1, zone: 2 },
      { packets: 3, bytes: 4 },
    ],
    ...more,
  ])
    update(sandbox, "first", key, value);
  sandbox.ok(`map save ${pinned("first")} file saved`);
}

test("members move, change width, appear and go by name, and restore says so", ({ sandbox }) => {
  saveFirst(sandbox);
  expect(restore(sandbox, "swapped").stdout).toContain("value.bytes moved from offset 8 to 0");
  expect(restore(sandbox, "narrow").stdout).toBe(`converted 1 entry by member name
  value.drops is new, and starts as zero
  value.packets moved from offset 0 to 2
  value.packets went from 64 to 16 bits
  value.bytes is gone
`);
  expect(sandbox.json(`map restore ${pinned("wide_key")} file saved`).converted[0]).toMatchObject({
    member: "key.zone",
    change: "moved",
  });
  expect(entries(sandbox, "swapped")).toEqual(entries(sandbox, "first"));
  expect(entries(sandbox, "wide_key")).toEqual(entries(sandbox, "first"));
  expect(entries(sandbox, "narrow")[0].value).toEqual({ drops: 0, packets: 3 });
});

test("a member that may have been renamed is refused, and raw copies the bytes", ({ sandbox }) => {
  saveFirst(sandbox);
  expect(restore(sandbox, "renamed").stderr).toMatch(
    /value.bytes is gone, unless octets is its new name.*'discard bytes'.*'raw'/,
  );
  expect(entries(sandbox, "renamed")).toEqual([]);
  for (const [words, octets] of [
    ["discard bytes", 0],
    ["raw", 4],
    ["discard bytes", 0],
    ["rename bytes=octets", 4],
  ]) {
    expect(restore(sandbox, "renamed", words).status).toBe(0);
    expect(entries(sandbox, "renamed")[0].value).toEqual({ packets: 3, octets });
  }
  expect(restore(sandbox, "swapped", "raw")).toMatchObject({ status: 0, stdout: "", stderr: "" });
  expect(entries(sandbox, "swapped")[0].value).toEqual({ bytes: 3, packets: 4 });
  expect(restore(sandbox, "narrow", "raw").stderr).toContain(
    "the value size is 16 in the file, but 4 for the map",
  );
  expect(sandbox.json(`map restore ${pinned("first")} file saved`)).toBeNull();
});

test("a rename onto a member that the file has, and a name that it lacks, are refused", ({
  sandbox,
}) => {
  saveFirst(sandbox);
  expect(restore(sandbox, "renamed", "rename bytes=packets").stderr).toContain(
    "there is a value.packets already",
  );
  for (const words of ["rename bites=octets", "discard bites"])
    expect(restore(sandbox, "renamed", words).stderr).toContain("the file has no member 'bites'");
  expect(entries(sandbox, "renamed")).toEqual([]);
});

test("dry_run of restore and clear changes nothing", ({ sandbox }) => {
  saveFirst(sandbox);
  expect(restore(sandbox, "swapped", "dry_run").status).toBe(0);
  expect(restore(sandbox, "renamed", "dry_run").status).toBe(255);
  expect(sandbox.ok(`map clear ${pinned("first")} dry_run`)).toContain("1 entry");
  expect(["swapped", "first"].map((it) => entries(sandbox, it).length)).toEqual([0, 1]);
});

test("the start of an IPv6 address never passes for an IPv4 one in a write", ({ sandbox }) => {
  load(sandbox, "layouts");
  const add = (id, dst) =>
    sandbox.ok(
      `--human map update ${pinned("reals")} key json {"id":${id}} value json ${JSON.stringify(dst)}`,
    );
  const saveAndRestore = () => {
    sandbox.ok(`map save ${pinned("reals")} file saved`);
    return restore(sandbox, "short_reals");
  };
  add(1, { dst: "32.1.0.7" });
  expect(saveAndRestore().status).toBe(0);
  add(2, { dstv6: "2001:db8::1" });
  expect(saveAndRestore().stderr).toContain(
    "dstv6 is gone, and dst would keep only its first bytes",
  );
  expect(entries(sandbox, "short_reals")).toHaveLength(1);
  const byLongArm = `map delete ${pinned("reals")} where 'dstv6 in 2000::/3' as dstv6=ipv6 dry_run`;
  expect(sandbox.json(line(byLongArm))).toMatchObject({ matched: 1, undecided: 1 });
  expect(
    sandbox.tsbpf(line(`map delete ${pinned("reals")} where 'dst in 32.0.0.0/8'`)),
  ).toMatchObject({
    stdout: "deleted 1 entry\n",
  });
  expect(entries(sandbox, "reals").map(({ key }) => key.id)).toEqual([2]);
});

test("a write goes by no tail of an address, family, wrapped sum or half of a key", ({
  sandbox,
}) => {
  load(sandbox, "layouts");
  const put = (name, key, value) =>
    sandbox.tsbpf(
      `--human map update ${pinned(name)} key json ${JSON.stringify(key)} value json ${JSON.stringify(value)}`,
    );
  const remove = (name, where) =>
    sandbox.tsbpf(line(`map delete ${pinned(name)} where '${where}'`));
  put("reals", { id: 1 }, { dstv6: "fd00::5" });
  put("reals", { id: 1 }, { dst: "10.0.0.1" });
  expect(entries(sandbox, "reals")[0].value[""].dstv6.slice(1)).toEqual([0, 0, 0]);

  put("reals", { id: 1 }, { dstv6: "fd00::5" });
  update(sandbox, "reals", { id: 1 }, { dst: 7 });
  expect(entries(sandbox, "reals")[0].value[""].dstv6).toEqual([7, 0, 0, 0]);

  put("flows", { srcv6: "2001:db8::", dstv6: "2001:db8::7" }, { n: 1 });
  expect(remove("flows", "src in 32.0.0.0/8").stdout).toBe("deleted 0 entries\n");
  expect(
    sandbox.tsbpf(`map update ${pinned("flows")} key json {"":{"dst":1}} value json {"n":2}`)
      .stderr,
  ).toContain("its type has 2");

  put("tagged", { family: 2, dstv6: "fd00::" }, { n: 1 });
  expect(remove("tagged", "dst not in 10.0.0.0/8").stderr).toContain("add a condition on 'family'");
  expect(remove("tagged", "family == 1 and dst not in 10.0.0.0/8").stdout).toBe(
    "deleted 0 entries\n",
  );

  put("cpus", { id: 1 }, { packets: 2 ** 31 });
  expect(remove("cpus", "packets <= 2147483647").stdout).toBe("deleted 0 entries\n");
});

test("a value that does not fit, or two keys that become one, write nothing", ({ sandbox }) => {
  saveFirst(sandbox, [{ id: 1, zone: 9 }, { packets: 70_000 }]);
  expect(restore(sandbox, "narrow").stderr).toBe(
    "Error: saved: value.packets: 70000 does not fit in 16 unsigned bits, in the entry with the key {id=1,zone=9}; 'discard packets' takes the loss\n",
  );
  expect(restore(sandbox, "short_key").stderr).toContain("key.zone is gone");
  expect(restore(sandbox, "short_key", "discard zone").stderr).toBe(
    "Error: saved: two keys would both become {id=1}\n",
  );
  expect([entries(sandbox, "narrow"), entries(sandbox, "short_key")]).toEqual([[], []]);
});

test("a trie's key may grow only at its end", ({ sandbox }) => {
  load(sandbox, "layouts");
  update(sandbox, "routes", { prefixlen: 24, ip: "10.1.1.0" }, 1);
  sandbox.ok(`map save ${pinned("routes")} file saved`);
  expect(restore(sandbox, "by_table").stderr).toBe(
    "Error: saved: key.ip moved from offset 4 to 8, so the trie's prefix lengths would cover other bits\n",
  );
  expect([restore(sandbox, "by_port").status, entries(sandbox, "by_table")]).toEqual([0, []]);
  const finds = (ip) =>
    sandbox.bpftool(`map lookup ${pinned("by_port")} key 64 0 0 0 ${ip} 80 0 0 0`).status === 0;
  expect([finds("10 1 1 9"), finds("99 9 9 9")]).toEqual([true, false]);
});

test("bytes that mean something else now are refused by restore, and differ to diff", ({
  sandbox,
}) => {
  for (const [name, members] of [
    ["old", "enum { PASS, DROP } action; __s32 delta; __u16 port;"],
    ["new", "enum { UNSET, PASS, DROP } action; __u32 delta; __be16 port;"],
  ]) {
    const source = `struct value { ${members} };
      struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, int); __type(value, struct value); } ${name} SEC(".maps");
      SEC("xdp") int ${name}_program(void *ctx) { return 0; }`;
    sandbox.ok(
      `prog loadall ${compileSource(sandbox, name, source)} ${BPFFS}/p pinmaps ${BPFFS}/m`,
    );
  }
  update(sandbox, "old", 1, { action: "DROP", delta: -1, port: 443 });
  sandbox.ok(`map save ${pinned("old")} file saved`);
  expect(restore(sandbox, "new").stderr).toContain("delta: -1 does not fit in 32 unsigned bits");
  expect(restore(sandbox, "new", "discard delta").stderr).toMatch(/port is now big-endian.*'raw'/);
  restore(sandbox, "new", "discard delta discard value.port");
  expect(entries(sandbox, "new")[0].value).toEqual({ action: "DROP", delta: 0, port: 0 });
  restore(sandbox, "new", "raw");
  const diff = () => sandbox.tsbpf(`map diff file saved ${pinned("new")}`).stdout;
  expect(diff()).toMatch(/action DROP -> PASS.*delta -1 -> 4294967295.*port 443 -> 47873/);
  update(sandbox, "old", 1, { delta: 0, port: 0 });
  update(sandbox, "new", 1, { action: "DROP", delta: 0, port: 0 });
  sandbox.ok(`map save ${pinned("old")} file saved`);
  expect(diff()).toBe("no entries differ\n");
});

test("each CPU's value is converted", ({ sandbox }) => {
  load(sandbox, "layouts");
  update(sandbox, "cpus", {}, { packets: 5 });
  update(sandbox, "cpus", {}, [{ cpu: 0, value: { packets: 6 } }]);
  sandbox.ok(`map save ${pinned("cpus")} file saved`);
  expect(restore(sandbox, "wide_cpus").status).toBe(0);
  const { values } = entries(sandbox, "wide_cpus")[0];
  expect(values).toEqual(
    values.map((_, cpu) => ({ cpu, value: { drops: 0, packets: cpu === 0 ? 6 : 5 } })),
  );
});

test("every kind of member keeps its meaning, or is refused by name", () => {
  const btf = parseBtfFile(readFileSync(fixture("maps/layouts")));
  const convert = (value, toName = "other_parts") => {
    const [from, to] = ["parts", toName].map((name) => shapeOf(btf, findNamedType(btf, name)));
    const [source, target] = [from, to].map(({ size }) => new DataView(new ArrayBuffer(size)));
    shapeEncoder(from)(plainInput(formOf(from, "v"), value, "v"), new Uint8Array(source.buffer));
    valueConversion(from, to, "v").convert(source, 0, target, 0);
    return formReader(formOf(to, "v"))(target, 0);
  };
  const value = { port: 443, on: 1, level: 5, load: 0.5, name: "abc", slots: [1, 65535] };
  expect(convert({ ...value, delta: -2, either: { word: 258 } })).toEqual({
    ...value,
    delta: -2n,
    either: { word: 258, octets: [2, 1, 0, 0], more: 258n },
  });
  expect(() => convert({ name: "abcd" })).toThrow("v.name: its text does not fit in 4 bytes");
  expect(() => convert({ slots: [0, 0, 0, 1] })).toThrow(
    "v.slots: element 3 is in use, and only 2 fit",
  );
  expect(() => convert({ either: { word: 1 } }, "changed_union")).toThrow(
    "share bytes in a union that has changed",
  );
});

test("a saved map is read without root or bpf(2), just as the map was", ({ sandbox }) => {
  loadConnections(sandbox, 50);
  const map = pinned("conns");
  sandbox.ok(`map save ${map} file saved`);

  expect(sandbox.ok("-j map dump file saved")).toBe(sandbox.bpftoolOk(`-j map dump ${map}`));
  expect(sandbox.ok("map dump file saved")).toBe(sandbox.bpftoolOk(`map dump ${map}`));
  const search = "where 'dport == 443' sort bytes desc limit 5 as proto=hex";
  const powerless = "strace -f -o calls -e trace=bpf setpriv --bounding-set=-all --inh-caps=-all";
  expect(sandbox.sh(`${powerless} $TSBPF --human map dump file - ${search} < saved`)).toBe(
    sandbox.ok(line(`--human map dump ${map} ${search}`)),
  );
  expect(readFileSync(sandbox.file("calls"), "utf8")).not.toContain("bpf(");
  sandbox.ok(line(`map save ${map} file some where 'packets < 7'`));
  expect(sandbox.ok("map count file some")).toBe("7\n");
  sandbox.file("cut", readFileSync(sandbox.file("saved")).subarray(0, -1));
  expect(sandbox.tsbpf("map dump file cut")).toMatchObject({
    stdout: "",
    stderr: expect.stringContaining("truncated"),
  });
});

test("diff lists members by name, across layouts and files, and exits 1", ({ sandbox }) => {
  saveFirst(sandbox, [{ id: 7 }, {}]);
  for (const name of ["swapped", "wide_key"]) {
    restore(sandbox, name);
    expect(sandbox.tsbpf(`map diff file saved ${pinned(name)}`)).toMatchObject({
      status: 0,
      stdout: "no entries differ\n",
      stderr: "",
    });
    update(sandbox, name, { id: 1, zone: 2 }, { bytes: 40 });
    update(sandbox, name, { id: 8 }, { bytes: 1 });
    sandbox.ok(line(`map delete ${pinned(name)} where 'id == 7'`));
    const { status, stdout } = sandbox.tsbpf(`-j map diff ${pinned("first")} ${pinned(name)}`);
    expect(status).toBe(1);
    expect(JSON.parse(stdout).sort((a, b) => a.key.id - b.key.id)).toMatchObject([
      { change: "changed", key: { id: 1 }, members: [{ member: "bytes", before: 4, after: 40 }] },
      { change: "removed", key: { id: 7 } },
      { change: "added", key: { id: 8 }, value: { bytes: 1 } },
    ]);
  }
  expect(sandbox.tsbpf(`map diff file saved ${pinned("swapped")}`).stdout).toContain(
    "~ id=1 zone=2:  bytes 4 -> 40\n",
  );
  restore(sandbox, "narrow");
  expect(sandbox.tsbpf(`map diff file saved ${pinned("narrow")}`).stderr).toContain(
    "only the first has them: value.bytes",
  );
  const bare = create(sandbox, "bare", "hash", 8, 16, 4);
  expect(sandbox.tsbpf(`map diff file saved ${bare}`).stdout).toContain(
    "- id=7 zone=0:  packets=0 bytes=0\n",
  );
});

test("diff does not call entries equal whose bytes differ after the end of a text", ({
  sandbox,
}) => {
  loadConnections(sandbox, 0);
  update(sandbox, "conns", {}, { comm: [97, 0, 1] });
  update(sandbox, "others", {}, { comm: [97, 0, 2] });
  expect(sandbox.tsbpf(`map diff ${pinned("conns")} ${pinned("others")}`)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("(bytes)"),
  });
});
