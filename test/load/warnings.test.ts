// Commands that succeed as in bpftool, where the user's aim will not be met.

import { applyApp, BpfObject } from "../../src";
import { compileSource } from "../support/fixtures";
import { BPFFS, compare, expect, fixture, test } from "../support/harness";
import { hold } from "../support/hold";

const TAIL_CALLS = fixture("load/tail-calls");

function warnings(sandbox, line) {
  const { status, stderr } = sandbox.tsbpf(line);
  expect(status, stderr).toBe(0);
  return stderr;
}

test("a program array that nothing keeps is named, with the remedy", async ({ sandbox }) => {
  const retval = (name) =>
    sandbox.bpftoolJson(`prog run pinned ${BPFFS}/${name}/caller data_in packet`).retval;
  sandbox.file("packet", Buffer.alloc(64));
  expect(warnings(sandbox, `prog loadall ${TAIL_CALLS} ${BPFFS}/a`)).toMatch(
    /^tsbpf: the program array 'stages' is not pinned.*'pinmaps MAP_DIR'\n$/,
  );
  expect(warnings(sandbox, `prog loadall ${TAIL_CALLS} ${BPFFS}/b pinmaps ${BPFFS}/b`)).toBe("");
  expect([retval("a"), retval("b")]).toEqual([11, 77]);
  expect(
    warnings(
      sandbox,
      `prog loadall ${TAIL_CALLS} ${BPFFS}/c map name stages pinned ${BPFFS}/b/stages`,
    ),
  ).toBe("");
  expect(
    JSON.parse(sandbox.ok(`--ndjson prog loadall ${TAIL_CALLS} ${BPFFS}/d`)).notes,
  ).toHaveLength(1);
  expect(warnings(sandbox, `-j prog loadall ${TAIL_CALLS} ${BPFFS}/e`)).toBe("");

  const [id] = sandbox.bpftoolJson(`prog show pinned ${BPFFS}/a/caller`).map_ids;
  const update = `map update id ${id} key 0 0 0 0 value pinned ${BPFFS}/a/callee`;
  expect(warnings(sandbox, update)).toContain(`first run 'map pin id ${id} FILE'`);
  sandbox.bpftoolOk(`map pin id ${id} ${BPFFS}/kept`);
  await hold(sandbox, [`${BPFFS}/kept`]);
  sandbox.sh(`rm ${BPFFS}/kept`);
  expect(warnings(sandbox, update)).toBe("");
});

test("relocations that are not applied are named", ({ sandbox }) => {
  const pointers = fixture("load/pointers-in-data");
  expect(warnings(sandbox, `prog load ${pointers} ${BPFFS}/p`)).toMatch(
    /^tsbpf: the pointers in 'greeting' \(.data\) are not relocated/,
  );
  expect(warnings(sandbox, `prog verify ${pointers}`)).toContain(`${pointers}: the pointers in`);
  sandbox.sh(`llvm-objcopy-19 -R .BTF.ext -R .rel.BTF.ext ${fixture("basic")} cut.o`);
  expect(warnings(sandbox, `prog load cut.o ${BPFFS}/q`)).toContain(
    "no CO-RE relocation is applied",
  );
});

test("a pin in a bpffs that ends with the command is said to", ({ sandbox }) => {
  const create = (name) =>
    `$TSBPF map create ${BPFFS}/${name} type hash key 4 value 4 entries 1 name m 2>&1`;
  const text = sandbox.sh(
    `mount -t tmpfs tmpfs /run; ip netns add pod; ip netns exec pod ${create("lost")}; true`,
  );
  expect(text).toMatch(/^tsbpf: the bpffs at \/sys\/fs\/bpf ends with this command.*nsenter --net/);
  expect(
    sandbox.sh(`nsenter --net=/run/netns/pod ${create("a")}; unshare -m ${create("b")}; true`),
  ).toBe("");
  expect(sandbox.pins()).toEqual(["a", "b"]);
  sandbox.ok(`prog load ${fixture("trace/hooks")} ${BPFFS}/p`);
  const { id } = sandbox.json(`prog show pinned ${BPFFS}/p`);
  const link = ["link", "create", "id", `${id}`, `${BPFFS}/link`, "dev", "lo"];
  expect(
    sandbox.run(["ip", "netns", "exec", "pod", ...sandbox.tsbpfCommand, ...link]),
  ).toMatchObject({ status: 255, stderr: expect.stringContaining("the link would not last") });
});

test("a map that stands in for another is compared by sizes and layout", ({ sandbox }) => {
  const build = (name, members, entries = 4) =>
    compileSource(
      sandbox,
      name,
      `struct value { ${members} };
      struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, ${entries}); __type(key, int); __type(value, struct value); } state SEC(".maps");
      SEC("xdp") int entry(void *ctx) { int key = 0; return !bpf_map_lookup_elem(&state, &key); }`,
    );
  sandbox.bpftoolOk(`prog load ${build("old", "int a, b;")} ${BPFFS}/old pinmaps ${BPFFS}/m`);
  const replace = (name, ...rest) =>
    warnings(
      sandbox,
      `prog load ${build(name, ...rest)} ${BPFFS}/${name} map name state pinned ${BPFFS}/m/state`,
    );
  expect(replace("same", "int a, b;")).toBe("");
  expect(() => replace("swapped", "int b, a;")).toThrow(/misread.*value.b is at offset 4, not 0/);
  expect(replace("renamed", "int a, c;")).toContain("value has no member 'c'");
  expect(replace("grown", "int a, b, c;")).toContain("has value size 8, and the object wants 12");
  expect(replace("larger", "int a, b;", 9)).toContain("has max_entries 4, and the object wants 9");
});

test("a map whose enumerators have other numbers stands in for none", ({ sandbox }) => {
  const load = (name, enumerators) => {
    const source = `enum action { ${enumerators} };
      struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, int); __type(value, enum action); __uint(pinning, 1); } rules SEC(".maps");
      SEC("xdp") int entry(void *ctx) { return 0; }`;
    return sandbox.tsbpf(`prog load ${compileSource(sandbox, name, source)} ${BPFFS}/${name}`);
  };
  expect(load("old", "ALLOW, DENY, ACTION_MAX").status).toBe(0);
  expect(load("longer", "ALLOW, DENY, LOG, ACTION_MAX").status).toBe(0);
  expect(load("shifted", "LOG, ALLOW, DENY").stderr).toContain("ALLOW in value is 0, not 1");
  expect(sandbox.pins()).toEqual(["longer", "old", "rules"]);
});

test("under -j only a line that bpftool would accept keeps its warnings to itself", ({
  sandbox,
}) => {
  const object = fixture("load/pointers-in-data");
  const said = (line) => warnings(sandbox, line).includes("the pointers in");
  expect(
    [
      `-j prog load ${object} ${BPFFS}/a`,
      `-j prog load ${object} ${BPFFS}/b coverage`,
      `-j --human prog load ${object} ${BPFFS}/c`,
      `--ndjson prog load ${object} ${BPFFS}/d`,
      `-j prog verify ${object}`,
      `-j app apply ${object} ${BPFFS}/e`,
      `-j batch file ${sandbox.file("f", `prog load ${object} ${BPFFS}/f`)}`,
      `-j batch file ${sandbox.file("g", `prog load ${object} ${BPFFS}/g\nprog verify ${fixture("basic")}`)}`,
    ].map(said),
  ).toEqual([false, true, true, true, true, true, false, true]);
});

test("the library's results carry their warnings", async ({ sandbox }) => {
  const object = BpfObject.read(fixture("load/pointers-in-data"));
  using instance = object.load();
  const applied = await applyApp(object, sandbox.outside(`${BPFFS}/app`));
  for (const { warnings } of [instance, object.verify()[0], applied])
    expect(warnings).toEqual([expect.stringContaining("the pointers in")]);
});

test("-S is refused by every command that would load unsigned", ({ sandbox }) => {
  const object = fixture("basic");
  for (const line of [
    `prog loadall ${object} ${BPFFS}/p`,
    `app apply ${object} ${BPFFS}/p`,
    `iter pin ${object} ${BPFFS}/p`,
    `struct_ops register ${object}`,
    `prog verify ${object}`,
    `trace ${object} duration 0.1`,
  ])
    expect(sandbox.tsbpf(`-S -k key -i cert ${line}`), line).toMatchObject({
      status: 255,
      stderr: expect.stringContaining("can't sign what it loads"),
    });
  expect(sandbox.pins()).toEqual([]);
});

test("words that a command ignores are named", ({ sandbox }) => {
  sandbox.bpftoolOk(`map create ${BPFFS}/m type array key 4 value 4 entries 1 name m`);
  expect(compare(sandbox, `map pop pinned ${BPFFS}/absent twice`).stderr).toContain(
    "'twice' is ignored",
  );
});
