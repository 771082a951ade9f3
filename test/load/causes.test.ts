// An error names its cause in the user's terms.
import { cpSync } from "node:fs";
import { compileSource } from "../support/fixtures";
import { BPFFS, compare, expect, fixture, test } from "../support/harness";
import { ROOT } from "../support/paths";

const PROGRAM = `int total; static __noinline int add(int n) { return total += n; }
  SEC("xdp") int entry(void *ctx) { return add(bpf_get_prandom_u32()) & 1; }`;
const MAP = (fields) =>
  `struct { __uint(max_entries, 8); ${fields} } table SEC(".maps"); ${PROGRAM}`;
const refusal = (sandbox, object) => {
  const { status, stderr } = sandbox.tsbpf(`prog load ${object} ${BPFFS}/p`);
  expect(status, stderr).toBe(255);
  return stderr;
};

test.for([
  ["-emit-llvm", PROGRAM, "it is LLVM bitcode"],
  ["-S", PROGRAM, "it is assembly text"],
  ["--target=x86_64", PROGRAM, "for x86-64; compile with --target=bpf"],
  ["-fcommon", PROGRAM, "compile with -fno-common"],
  ["-g0", MAP("__uint(type, 1);"), "needs BTF; compile with -g"],
  ["-O2", "int unplaced(void *ctx) { return 0; }", 'such as SEC("xdp")'],
  [
    "-O0",
    `static int (*random)(void) = (void *)7; SEC("xdp") int entry(void *ctx) { return random() & 1; }`,
    "compile with -O2",
  ],
])("a build with %s is told what to change", ([flag, text, advice], { sandbox }) => {
  expect(refusal(sandbox, compileSource(sandbox, "made", text, [flag]))).toContain(advice);
});

test.for([
  ["--strip-all", "was it stripped?"],
  ["--strip-unneeded", "use llvm-strip -g"],
  ["--redefine-sym total=sum", "'total' has no symbol in .bss; was that renamed"],
])("an object after objcopy %s is told what happened", ([flags, advice], { sandbox }) => {
  sandbox.sh(`llvm-objcopy-19 ${flags} ${compileSource(sandbox, "made", PROGRAM)} changed.o`);
  expect(refusal(sandbox, "changed.o")).toContain(advice);
});

test("a declared map that breaks a rule is told which", ({ sandbox }) => {
  const trie = MAP("__uint(type, BPF_MAP_TYPE_LPM_TRIE); __type(key, long); __type(value, int);");
  expect(refusal(sandbox, compileSource(sandbox, "trie", trie))).toMatch(
    /map 'table'.*lpm_trie maps need the flag BPF_F_NO_PREALLOC/,
  );
});

test("struct_ops register reports a refused program as prog load does", ({ sandbox }) => {
  const object = fixture("load/refused");
  for (const format of ["", "-j", "--ndjson"]) {
    const shown = (line) => {
      const { status, stdout, stderr } = sandbox.tsbpf(`${format} ${line}`);
      return { status, stdout, stderr };
    };
    expect(shown(`struct_ops register ${object}`)).toEqual(shown(`prog load ${object} ${BPFFS}/p`));
  }
});

test("gen skeleton fails as bpftool does where something is missing", ({ sandbox }) => {
  const objects = [
    compileSource(
      sandbox,
      "call",
      `int absent(void); SEC("xdp") int entry(void *ctx) { return absent(); }`,
    ),
    compileSource(sandbox, "types", MAP("__uint(type, 1);"), ["-g0"]),
    compileSource(sandbox, "static", `SEC("xdp") static int entry(void *ctx) { return 0; }`),
  ];
  for (const object of objects)
    expect(compare(sandbox, `gen skeleton ${object}`).status).not.toBe(0);
});

test("prog verify names the file that lacks a name", ({ sandbox }) => {
  const [first, second] = [compileSource(sandbox, "first", PROGRAM), fixture("basic")];
  for (const [words, file] of [
    ["set nowhere=1", first],
    ["only entry", second],
  ]) {
    expect(sandbox.tsbpf(`prog verify ${first} ${second} ${words}`).stderr).toContain(
      `Error: ${file}: `,
    );
  }
});

test("a missing /proc is named", ({ sandbox }) => {
  sandbox.bpftoolOk(`map create ${BPFFS}/m type array key 4 value 4 entries 1 name m`);
  const without = (line) =>
    sandbox.run(["unshare", "-m", "sh", "-c", `mount -t tmpfs none /proc; $TSBPF ${line}`]).stderr;
  for (const line of [`map dump pinned ${BPFFS}/m`, "map show", "cgroup tree"]) {
    expect(without(line), line).toContain("/proc is not mounted");
  }
});

test("a missing koffi binary is named by its package", ({ sandbox }) => {
  cpSync(`${ROOT}/dist`, sandbox.file("dist"), { recursive: true });
  const { stderr } = sandbox.run(["node", "dist/tsbpf.cjs", "prog", "show"]);
  expect(stderr).toMatch(/^Error: koffi's binary is missing.*@koromix\/koffi-linux-/);
});
