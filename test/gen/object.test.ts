import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { linkObjects } from "../../src/gen/link/link";
import { BPFFS, compare, expect, fixture, test } from "../support/harness";
import { libbpfToolsObjects, xdpToolsObjects } from "../support/real-objects";
import { compileSnippet, runBatch, tagsOf } from "./support";

const RESULTS = [87654321, 80000001];

const parts = (compiler?) => [fixture("link/caller", compiler), fixture("link/library", compiler)];

/** Loads with `tool`, and gives each program's tag and result. */
function outcome(sandbox, tool, object) {
  sandbox.sh(`rm -rf ${BPFFS}/p; ${tool} prog loadall ${object} ${BPFFS}/p`);
  return ["sum", "count_calls"].map((name) => ({
    tag: sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/${name}`).tag,
    result: sandbox.bpftoolJson(`prog run pinned ${BPFFS}/p/${name} data_in in`).retval,
  }));
}

test.for(["clang-19", "clang-14"])(
  "objects of %s load and run alike, whichever tool links or loads",
  (compiler, { sandbox }) => {
    const [caller, library] = parts(compiler);
    sandbox.file("in", Buffer.alloc(64));
    sandbox.ok(`gen object ours.o ${library} ${caller}`);
    sandbox.bpftoolOk(`gen object theirs.o ${library} ${caller}`);
    const expected = outcome(sandbox, "$BPFTOOL", "theirs.o");
    expect(expected.map(({ result }) => result)).toEqual(RESULTS);
    expect(outcome(sandbox, "$BPFTOOL", "ours.o")).toEqual(expected);
    expect(outcome(sandbox, "$TSBPF", "theirs.o")).toEqual(expected);
    expect(outcome(sandbox, "$TSBPF", "ours.o")).toEqual(expected);
  },
);

test("an extern map and weak symbols may come before their definitions", ({ sandbox }) => {
  sandbox.file("in", Buffer.alloc(64));
  sandbox.ok(`gen object ours.o ${parts().join(" ")}`);
  const expected = outcome(sandbox, "$BPFTOOL", "ours.o");
  expect(expected.map(({ result }) => result)).toEqual(RESULTS);
  expect(outcome(sandbox, "$TSBPF", "ours.o")).toEqual(expected);
});

test("merged BTF has each type once, and forward declarations resolved", ({ sandbox }) => {
  sandbox.ok(`gen object ours.o ${parts().join(" ")}`);
  sandbox.bpftoolOk(`gen object theirs.o ${parts().join(" ")}`);
  const [ours, theirs] = ["ours.o", "theirs.o"].map((object) =>
    sandbox.bpftoolJson(`btf dump file ${object}`).types.map(({ kind, name }) => `${kind} ${name}`),
  );
  expect(ours.filter((it) => / (sample|secret)$/.test(it)).sort()).toEqual([
    "STRUCT sample",
    "STRUCT secret",
    "VAR secret",
  ]);
  const named = (types) => types.filter((it) => it !== "FUNC_PROTO (anon)").sort();
  expect(named(ours)).toEqual(named(theirs));
});

test("relinking gives the same bytes, under either tool and in stages", ({ sandbox }) => {
  const [caller, library] = parts();
  runBatch(sandbox, [
    `gen object once.o ${caller} ${library}`,
    "gen object twice.o once.o",
    `gen object staged.o ${caller}`,
    `gen object staged.o staged.o ${library}`,
  ]);
  sandbox.sh("$BPFTOOL gen object theirs.o once.o; cmp once.o twice.o; cmp once.o theirs.o");
  expect(tagsOf(sandbox, "staged.o")).toHaveProperty("sum");
  expect(tagsOf(sandbox, "staged.o")).toEqual(tagsOf(sandbox, "once.o"));
});

test("every real object links to the bytes that bpftool settles on, and keeps its tags", ({
  sandbox,
}) => {
  const objects = [...xdpToolsObjects(), ...libbpfToolsObjects()];
  runBatch(
    sandbox,
    objects.map((object) => `gen object ${basename(object)} ${object}`),
  );
  let loaded = 0;
  for (const object of objects) {
    const name = basename(object);
    sandbox.sh(`$BPFTOOL gen object 1.o ${object}; $BPFTOOL gen object 2.o 1.o; cmp 2.o ${name}`);
    const bytes = readFileSync(sandbox.file(name));
    expect(linkObjects([{ name, bytes }]).equals(bytes), name).toBe(true);
    const tags = tagsOf(sandbox, object);
    if (tags === undefined) continue;
    expect(tagsOf(sandbox, name), name).toEqual(tags);
    loaded++;
  }
  expect(loaded).toBeGreaterThan(40);
});

test("big-endian objects link as little-endian ones do, but not with them", ({ sandbox }) => {
  const source = (name) => `static volatile int n = 1; static __noinline int f(void) { return n; }
    SEC("tc") int ${name}(void *ctx) { return f(); }`;
  for (const name of ["a", "b"]) {
    compileSnippet(sandbox, name, source(name), "-g --target=bpfeb");
    compileSnippet(sandbox, `little-${name}`, source(name));
  }
  sandbox.ok("gen object ours.o a.o b.o");
  sandbox.bpftoolOk("gen object theirs.o little-a.o little-b.o");
  const contents = (object) =>
    sandbox.sh(
      `bpf-objdump -dr --no-show-raw-insn ${object} | tail -n +3; $BPFTOOL btf dump file ${object}`,
    );
  expect(contents("ours.o")).toBe(contents("theirs.o"));
  const { stderr } = compare(sandbox, "gen object out.o little-b.o a.o");
  expect(stderr).toContain("little-b.o and a.o differ in byte order");
});

const map = (entries, value) => `struct { __uint(type, 2); __uint(max_entries, ${entries});
  __type(key, int); __type(value, ${value}); } m __weak SEC(".maps");`;
const using = (extern, use) => `extern ${extern}; int use(void) { return ${use}; }`;

test.for([
  ["int x = 1;", "int x = 2;", "'x' is defined in both a.o and b.o"],
  ["int x;", using("long x", "x"), "'x' differs between a.o and b.o: the size of int is 4 and 8"],
  [
    "int f(int n) { return n; }",
    using("int f(void)", "f()"),
    "the number of parameters is 1 and 0",
  ],
  [
    "struct s { int a; } x;",
    using("struct s { int b; } x", "x.b"),
    "member 1 of struct s is a and b",
  ],
  [map(1, "int"), map(2, "int"), "'m' differs between a.o and b.o: max_entries is 1 and 2"],
  [map(1, "int"), map(1, "float"), "in its value, a type is int and float"],
  ["int x = 1;", using("int x __kconfig", "x"), "it is in .data and in .kconfig"],
  [
    'char a[] SEC("license") = "GPL";',
    'char b[] SEC("license") = "MIT";',
    "section license differs in contents between a.o and b.o",
  ],
])("a conflict names both files and writes nothing: %s %s", ([a, b, message], { sandbox }) => {
  const inputs = `${compileSnippet(sandbox, "a", a)} ${compileSnippet(sandbox, "b", b)}`;
  const reset = () => sandbox.file("out.o", "from before");
  const { stderr } = compare(sandbox, `gen object out.o ${inputs}`, { reset });
  expect(stderr).toContain(message);
  expect(stderr).toMatch(/a\.o and b\.o/);
  expect(readFileSync(sandbox.file("out.o"), "utf8")).toBe("from before");
  expect(readdirSync(sandbox.directory).sort()).toEqual(["a.c", "a.o", "b.c", "b.o", "out.o"]);
});

test("a strong variable replaces a weak one from another section", ({ sandbox }) => {
  const program = 'SEC("tc") int get(void *ctx) { return x + y; }';
  compileSnippet(sandbox, "weak", `int y, x __weak; ${program}`);
  compileSnippet(sandbox, "strong", "int z = 1, x = 7;");
  sandbox.ok("gen object out.o strong.o weak.o");
  sandbox.bpftoolOk(`prog load out.o ${BPFFS}/get`);
  sandbox.file("in", Buffer.alloc(64));
  expect(sandbox.bpftoolJson(`prog run pinned ${BPFFS}/get data_in in`).retval).toBe(7);
});

test("unusable inputs fail as in bpftool", ({ sandbox }) => {
  sandbox.file("text", "not an object\n");
  sandbox.file("cut.o", readFileSync(fixture("basic")).subarray(0, 900));
  compileSnippet(sandbox, "bare", "int x = 1;", "--target=bpf");
  for (const input of ["", "missing", "text", "cut.o", "/bin/sh", "bare.o"]) {
    compare(sandbox, `gen object out.o ${input}`, { reset: "rm -f out.o" });
    expect(existsSync(sandbox.file("out.o"))).toBe(false);
  }
  compare(sandbox, `gen object no/such/out.o ${fixture("basic")}`);
  compare(sandbox, "-j gen object out.o missing");
  compare(sandbox, `-j gen object out.o ${fixture("basic")}`);
});

test("a damaged object is linked or refused, never a fault in tsbpf", () => {
  const [caller, library] = parts().map((path) =>
    linkObjects([{ name: "", bytes: readFileSync(path) }]),
  );
  let refused = 0;
  for (let at = 0; at < library.length; at += 7) {
    const bytes = Buffer.from(library);
    bytes[at] ^= 1 << (at % 8);
    try {
      linkObjects([
        { name: "a", bytes: caller },
        { name: "b", bytes },
      ]);
    } catch (error) {
      expect(error.name, `byte ${at}: ${error.stack}`).toMatch(/^(Linker|Format)Error$/);
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(100);
});
