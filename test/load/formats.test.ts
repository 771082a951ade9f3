import { readFileSync } from "node:fs";
import { Btf } from "../../src/btf/btf";
import { BTF_FEATURES, downgradeBtf, sampleBtf } from "../../src/relocate/downgrade-btf";
import { planLoad } from "../../src/relocate/relocate";
import { parseObject } from "../../src/spec/object";
import { sectionForms, sectionMeaning } from "../../src/spec/sections";
import { loadBtf } from "../../src/sys/create";
import { nativeFixture } from "../support/fixtures";
import { BPFFS, expect, fixture, test } from "../support/harness";
import { withSection } from "./edit-elf";
import { loadallArguments, loadLikeBpftool, run } from "./same-load";

test.for(["clang-19", "clang-14", "gcc"])(
  "an object from %s loads and runs",
  (compiler, { sandbox }) => {
    const object = fixture("load/portable", compiler);
    // bpftool misreads the relocations that Debian 12's assembler writes.
    if (compiler === "gcc") sandbox.ok(loadallArguments(object));
    else loadLikeBpftool(sandbox, object);
    expect([run(sandbox, "portable"), run(sandbox, "portable")]).toEqual([3091, 3077]);
    expect(
      sandbox.bpftoolJson(`map lookup pinned ${BPFFS}/m/totals key 1 0 0 0`).formatted.value,
    ).toBe(10);
  },
);

test("an object without BTF loads", ({ sandbox }) => {
  loadLikeBpftool(sandbox, fixture("load/no-btf"));
  expect(run(sandbox, "sum")).toBe(87_654_321);
});

test.for(["clang-19", "clang-14"])(
  "legacy maps from %s load, which bpftool refuses",
  (compiler, { sandbox }) => {
    const args = loadallArguments(fixture("load/legacy", compiler));
    expect(sandbox.bpftool(args).status).toBe(255);
    sandbox.ok(args);
    expect([run(sandbox, "count"), run(sandbox, "count")]).toEqual([5, 10]);
    const shape = { type: "hash", bytes_key: 8, bytes_value: 16, max_entries: 7, flags: 1 };
    expect(sandbox.bpftoolJson(`map show pinned ${BPFFS}/m/unused`)).toMatchObject(shape);
  },
);

test("BTF with the longer header and a layout section loads, types and all", ({ sandbox }) => {
  const object = withSection(fixture("load/data"), ".BTF", (btf) => {
    const [types, strings] = [btf.readUInt32LE(12), btf.readUInt32LE(20)];
    const layout = Buffer.alloc(20 * 4);
    const header = Uint32Array.of(
      0x1eb9f,
      32,
      0,
      types,
      types + layout.length,
      strings,
      types,
      layout.length,
    );
    return Buffer.concat([
      Buffer.from(header.buffer),
      btf.subarray(24, 24 + types),
      layout,
      btf.subarray(24 + types),
    ]);
  });
  sandbox.ok(loadallArguments(sandbox.file("data.o", object)));
  expect(run(sandbox, "sum")).toBe(87_654_321);
  expect(sandbox.bpftoolOk(`map dump pinned ${BPFFS}/m/data_bss`)).toContain('"in_bss": 7000000');
});

test("each BTF downgrade removes its feature, keeps sizes, and gives BTF that the kernel takes", () => {
  const { btf } = parseObject(readFileSync(fixture("load/new-btf")));
  const kindsOf = (types) =>
    new Set(Array.from({ length: types.endId }, (_, id) => types.type(id).kind));
  const newer = ["enum64", "type_tag", "decl_tag", "float", "var", "datasec"];
  expect([...kindsOf(btf)]).toEqual(expect.arrayContaining(newer));
  let older;
  for (let count = 1; count <= BTF_FEATURES.length; count++) {
    using _sample = loadBtf(sampleBtf(BTF_FEATURES[count - 1]));
    older = new Btf(downgradeBtf(btf, BTF_FEATURES.slice(0, count)));
    using _whole = loadBtf(older.bytes);
    expect(older.sizeOf(btf.find("sample", "struct"))).toBe(40);
  }
  expect(newer.filter((kind) => kindsOf(older).has(kind))).toEqual([]);
});

test("a jump table's targets follow its function into the program", ({ sandbox }) => {
  const object = fixture("load/jump-table");
  const [{ code, fdSlots }] = planLoad(parseObject(readFileSync(object)), {}).programs;
  const constantAt = (index) => code.readInt32LE(index * 8 + 4);
  expect(fdSlots[0].targets.map(constantAt)).toEqual([10, 11]);

  // The newest guest runs it.
  const { status, stderr } = sandbox.tsbpf(loadallArguments(object));
  if (status !== 0) expect(stderr).toContain("needs a kernel with insn_array maps");
});

test("every section name that libbpf knows gives libbpf's program and attach type", ({
  sandbox,
}) => {
  const { stderr } = sandbox.bpftool("prog load x y type unheard_of");
  const listed = /names are: (.*)/.exec(stderr)[1].replaceAll("+", "/target").split(" ");
  expect(listed.length).toBeGreaterThan(100);
  expect(listed.filter((name) => !sectionMeaning(name))).toEqual([]);

  const names = sectionForms().flatMap(({ form }) => [form, `${form}/x`, `${form}x`]);
  const known = sandbox
    .run([nativeFixture("section-names"), ...names])
    .stdout.trim()
    .split("\n");
  // The libbpf that the tests link with is older than these.
  const newer = /session|^(raw_)?(tracepoint|tp|tp_btf)\.s|^f(entry|exit)\.multi/;
  const ours = names
    .filter((name) => sectionMeaning(name) && !newer.test(name))
    .map((name) => `${name} ${sectionMeaning(name).type} ${sectionMeaning(name).attachType}`);
  expect(ours).toEqual(known);
});
