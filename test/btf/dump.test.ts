import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Btf } from "../../src/btf/btf";
import { encodeBtf, splitBtf } from "../../src/btf/builder";
import { compare, compareAllFormats, expect, fixture, test } from "../support/harness";
import { CACHE } from "../support/paths";
import { libbpfToolsObjects, xdpToolsObjects } from "../support/real-objects";
import { expectSameDumps, expectSameFiles, INT, member, struct, VMLINUX } from "./support";

test("every kind of type is printed as bpftool prints it", ({ sandbox }) => {
  const object = fixture("every-kind");
  const [raw] = compareAllFormats(sandbox, `btf dump file ${object}`);
  expect(new Set(raw.stdout.match(/(?<=^\[\d+\] )\w+/gm)).size).toBe(19);
  for (const compiled of [object, fixture("every-kind", "clang-14")]) {
    compare(sandbox, `btf dump file ${compiled} format c`);
    compare(sandbox, `b d f ${compiled} u f c`);
  }
});

test("--ndjson prints one type a line", ({ sandbox }) => {
  const args = `btf dump file ${fixture("every-kind")}`;
  const lines = sandbox.ok(`--ndjson ${args}`).trimEnd().split("\n");
  expect(lines.map((line) => JSON.parse(line))).toEqual(sandbox.bpftoolJson(args).types);
});

test.for([
  ["raw", "", ""],
  ["JSON", "-j", ""],
  ["C", "", "format c"],
  ["unsorted C", "", "format c unsorted"],
])("the kernel's types as %s are bpftool's", ([, flags, words], { sandbox }) => {
  expectSameFiles(sandbox, `${flags} btf dump file ${VMLINUX} ${words}`);
});

test("the headers of real objects are bpftool's", ({ sandbox }) => {
  const objects = [...xdpToolsObjects(), ...libbpfToolsObjects()];
  expectSameDumps(
    sandbox,
    objects.map((it) => `file ${it}`),
  );
});

test("vmlinux.h compiles, with the sizes and offsets that BTF states", ({ sandbox }) => {
  const header = sandbox.ok(`btf dump file ${VMLINUX} format c`);
  const { types } = sandbox.bpftoolJson(`btf dump file ${VMLINUX}`);
  const byName = new Map();
  for (const type of types) {
    if (!type.members || type.name === "(anon)") continue;
    byName.set(type.name, [...(byName.get(type.name) ?? []), type]);
  }
  const places = (type, start) =>
    type.members.flatMap(({ name, type_id, bits_offset, bitfield_size }) => {
      const offset = start + bits_offset / 8;
      if (name !== "(anon)") return bitfield_size ? [] : [[name, offset]];
      return types[type_id - 1].members ? places(types[type_id - 1], offset) : [];
    });
  const holds = (spelled, type) =>
    [`sizeof(${spelled}) == ${type.size}`]
      .concat(
        places(type, 0).map(([name, at]) => `__builtin_offsetof(${spelled}, ${name}) == ${at}`),
      )
      .join(" && ");

  const checks = [];
  const definition = /^((?:struct|union) (\w+?)(?:___\d+)?) \{/gm;
  for (const { 1: spelled, 2: name, index: start } of header.matchAll(definition)) {
    // Of several types with one name, it must be one that has its members.
    const namesakes = byName.get(name) ?? byName.get(spelled.split(" ")[1]);
    const body = namesakes.length > 1 && header.slice(start, header.indexOf("\n\n", start + 1));
    const candidates = namesakes.filter(
      (type) => !body || places(type, 0).every(([it]) => new RegExp(`\\b${it}[;[)]`).test(body)),
    );
    const any = candidates.map((type) => `(${holds(spelled, type)})`).join(" || ");
    checks.push(`_Static_assert(${any}, "${spelled}");\n`);
  }
  expect(checks.length).toBeGreaterThanOrEqual(byName.size);
  sandbox.file("check.c", header + checks.join(""));
  // Newer kernels embed a struct by its tag alone, which is one of Microsoft's extensions.
  const clang = "clang-19 -fsyntax-only -Werror -fms-extensions -Wno-microsoft-anon-tag";
  // For the kernel's own target, since the size of va_list is the compiler's.
  const compiler = `${clang} -DBPF_NO_PRESERVE_ACCESS_INDEX`;
  expect(sandbox.sh(`${compiler} check.c 2>&1 | grep error: || true`)).toBe("");
  sandbox.file("vmlinux.h", header);
  sandbox.sh(`${clang} --target=bpf -x c vmlinux.h`);
});

test("root_id picks types, and in C brings what they need", ({ sandbox }) => {
  const args = `btf dump file ${fixture("every-kind")}`;
  const { types } = sandbox.bpftoolJson(args);
  const [padded, callback] = ["padded", "callback_t"].map((it) =>
    types.find(({ name }) => name === it),
  );
  const roots = `${args} root_id ${callback.id} root_id ${padded.id}`;
  expect(sandbox.json(roots).types).toEqual([callback, padded]);
  const header = sandbox.ok(`${roots} format c`);
  expect(header.match(/^(typedef|struct) .*/gm)).toEqual([
    "struct node;",
    "typedef struct node node_t;",
    "typedef int (*callback_t)(node_t *, const char *, ...);",
    "struct padded {",
  ]);
});

test("root_id and its errors are bpftool's", ({ sandbox }) => {
  const args = `btf dump file ${fixture("every-kind")}`;
  const roots = `${args} root_id 30 root_id 4`;
  compareAllFormats(sandbox, roots);
  compare(sandbox, `${roots} format c`);
  const many = Array.from({ length: 17 }, (_, i) => `root_id ${i}`).join(" ");
  for (const bad of ["root_id 9999", "root_id 1 root_id 1", "root_id x", "root_id 0", many]) {
    compare(sandbox, `${args} ${bad}`);
  }
});

function unpackModules(sandbox, ...names) {
  const kernel = join(CACHE, "linux-6.12");
  for (const name of names) {
    sandbox.sh(`xz -dc $(find ${kernel}/lib -name ${name}.ko.xz) > ${name}.ko`);
  }
  return join(kernel, "vmlinux");
}

test("a module's split BTF is read on the base that -B names", ({ sandbox }) => {
  const base = unpackModules(sandbox, "veth");
  compareAllFormats(sandbox, `-B ${base} btf dump file veth.ko`);
  expectSameFiles(sandbox, `btf dump file veth.ko format c --base-btf ${base}`);
  compare(sandbox, "btf dump file veth.ko");
});

test("several modules are merged, with each type once", ({ sandbox }) => {
  const base = unpackModules(sandbox, "nf_nat", "nf_conntrack", "veth");
  const args = `-B ${base} btf dump file nf_conntrack.ko file nf_nat.ko file veth.ko`;
  const merged = sandbox.ok(args);
  const apart = sandbox.sh(`for it in *.ko; do $BPFTOOL -B ${base} btf dump file $it; done`);
  const structs = (dump) => dump.match(/ STRUCT '\w+' .*/g);
  expect(structs(apart)).toEqual(expect.arrayContaining(structs(merged)));
  expect(structs(merged).length).toBeLessThan(structs(apart).length);
  for (const name of ["nf_conn_nat", "nf_tcp_invalid_log", "veth_priv"]) {
    expect(structs(merged).filter((it) => it.includes(`'${name}'`))).toHaveLength(1);
  }
});

test("merged modules have bpftool's types and ids", ({ sandbox }) => {
  const base = unpackModules(sandbox, "nf_nat", "nf_conntrack", "veth");
  const args = `-B ${base} btf dump file nf_conntrack.ko file nf_nat.ko file veth.ko`;
  expectSameFiles(sandbox, args);
  expectSameFiles(sandbox, `${args} format c unsorted`);
  expectSameFiles(sandbox, `${args} format c`);
  compare(sandbox, "btf dump file veth.ko file nf_nat.ko");
});

test("a module with a reduced base of its own is moved onto the one that -B names", ({
  sandbox,
}) => {
  const reduced = new Btf(encodeBtf([INT, struct("list_head", 16), struct("task_struct", 1)]));
  const pointer = { kind: "ptr", name: "", type: 3 };
  const own = struct("own", 32, member("list", 2, 0), member("task", 4, 128), member("n", 1, 192));
  sandbox.file("base.btf", reduced.bytes);
  sandbox.file("own.btf", splitBtf([pointer, own], reduced).bytes);
  sandbox.sh("echo | gcc -c -x c - -o plain.o");
  sandbox.sh("objcopy --add-section .BTF=own.btf --add-section .BTF.base=base.btf plain.o own.ko");
  compare(sandbox, "btf dump file own.ko");
  compare(sandbox, `-B ${VMLINUX} btf dump file own.ko`);
  compare(sandbox, `-B ${fixture("basic")} btf dump file own.ko`);
});

test("BTF of the other byte order is read", ({ sandbox }) => {
  sandbox.sh(
    "echo 'struct s { int a: 3; long b; } v;' | clang-19 --target=bpfeb -g -c -x c - -o be.o",
  );
  expect(compare(sandbox, "btf dump file be.o").stdout).toContain("bitfield_size=3");
});

test("wrong words and unusable files fail as in bpftool", ({ sandbox }) => {
  const object = fixture("basic");
  sandbox.file("empty", "");
  sandbox.file("text", "neither of the two\n");
  sandbox.file("cut.btf", readFileSync(VMLINUX).subarray(0, 5000));
  sandbox.file("dangling.btf", encodeBtf([{ kind: "ptr", name: "", type: 9 }]));
  for (const file of ["missing", "empty", "cut.btf", "dangling.btf", ".", "/bin/sh", "text"]) {
    compare(sandbox, `btf dump file ${file}`);
  }
  for (const words of ["format", "format x", "other"]) {
    compare(sandbox, `btf dump file ${object} ${words}`);
  }
  compare(sandbox, `-j btf dump file ${object} format c`);
  compare(sandbox, "-j btf dump file missing");
  compare(sandbox, `-B missing btf dump file ${object}`);
  for (const words of ["", "file", "other 1", "id x", "map id", "id 4000000000"]) {
    compare(sandbox, `btf dump ${words}`);
  }
});
