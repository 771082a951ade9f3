import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { LoaderContext } from "../../src/gen/light/context";
import { generateLightSkeleton } from "../../src/gen/light/skeleton";
import { loadThroughLoader } from "../../src/object/loader/load";
import { installLoader, runLoaderProgram } from "../../src/object/loader/run";
import { BpfObject } from "../../src/object/object";
import { Program } from "../../src/program/program";
import { Fd } from "../../src/sys/fd";
import { compileSource } from "../support/fixtures";
import { BPFFS, compare, expect, fixture, test } from "../support/harness";
import { libbpfToolsObjects, xdpToolsObjects } from "../support/real-objects";

const load = (path) => loadThroughLoader(BpfObject.read(path));
const PACKET = { data: Buffer.alloc(64) };
const tagOf = (program) => `${program.info().name} ${program.info().tag.toString("hex")}`;

/** Runs the loader in bpftool's light skeleton, since `-L prog load` leaves nothing to look at. */
function tagsUnderBpftool(sandbox, path) {
  const stdout = sandbox.bpftoolOk(`-L gen skeleton ${path}`);
  const bytesOf = (name) => {
    const literal = new RegExp(`${name}\\[\\].*? = "(.*?)";`, "s").exec(stdout)[1];
    const escapes = literal.matchAll(/\\(?:x(\w\w)|0)/g);
    return Buffer.from(Array.from(escapes, ([, hex = "0"]) => Number.parseInt(hex, 16)));
  };
  const count = (kind) => stdout.split(`struct bpf_${kind}_desc `).length - 1;
  const layout = new LoaderContext(count("map"), count("prog"));
  using loader = installLoader({ code: bytesOf("opts_insn"), data: bytesOf("opts_data") });
  const { errno, context } = runLoaderProgram(loader, layout.size);
  expect(errno).toBe(0);
  for (let i = 0; i < count("map"); i++)
    new Fd(context.readInt32LE(layout.mapFd(i)))[Symbol.dispose]();
  const fds = Array.from({ length: count("prog") }, (_, i) =>
    context.readInt32LE(layout.programFd(i)),
  );
  return fds.filter(Boolean).map((fd) => {
    using program = new Program(new Fd(fd));
    return tagOf(program);
  });
}

test("what bpftool's loader loads, tsbpf's loads with the same tags", ({ sandbox }) => {
  const own = ["load/calls", "load/exception", "load/no-btf", "light-targets"].map((it) =>
    fixture(it),
  );
  const objects = [...libbpfToolsObjects(), ...xdpToolsObjects(), ...own];
  let loaded = 0;
  for (const path of objects) {
    if (sandbox.bpftool(`-L prog load ${path}`).status !== 0) continue;
    const expected = tagsUnderBpftool(sandbox, path);
    using instance = load(path);
    const tags = instance.programs.map(({ name }) => tagOf(instance.program(name)));
    expect(tags, basename(path)).toEqual(expected);
    loaded++;
  }

  expect(loaded).toBeGreaterThanOrEqual(35);
}, 600_000);

test("maps of maps and program arrays start with their slots filled", () => {
  using instance = load(fixture("load/nested"));
  expect(instance.program("start").run(PACKET).retval).toBe(320);
  expect(instance.typedMap("first").get(0)).toBe(1);
});

test("a map whose types the kernel refuses is made without them", ({ sandbox }) => {
  // The type of a trie's key must be a struct.
  const source = `struct { __uint(type, BPF_MAP_TYPE_LPM_TRIE); __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 3); __type(key, long); __type(value, int); } routes SEC(".maps");`;
  using instance = load(compileSource(sandbox, "typed", source));
  expect(instance.map("routes").info()).toMatchObject({ max_entries: 3, btf_id: 0 });
});

test("symbols get their addresses, and missing weak ones are null", () => {
  const read = (instance) => {
    instance.program("read_symbols").run();
    return instance.getGlobal("out");
  };
  using direct = BpfObject.read(fixture("load/ksyms")).load();
  using instance = load(fixture("load/ksyms"));
  expect(read(instance)).toEqual({ ...read(direct), untyped: 2, typed: 2, kfunc: 2 });
});

test("hundreds of maps and programs fit one loader, and kfuncs are called", ({ sandbox }) => {
  const part = (_, i) => `
    struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } m${i} SEC(".maps");
    SEC("xdp") int p${i}(void *ctx) { int key = 0, n, sum = ${i}; bpf_for(n, 0, 5) sum += n; return bpf_map_lookup_elem(&m${i}, &key) ? sum : 0; }`;
  using instance = load(compileSource(sandbox, "many", Array.from({ length: 300 }, part).join("")));
  expect(instance.program("p299").run(PACKET).retval).toBe(309);
});

test("a failure names its step and its cause, and leaves no fd", ({ sandbox }) => {
  const FINE = `int seen; SEC("xdp") int fine(void *ctx) { return seen; }`;
  const cases = [
    [
      `SEC("xdp") int bad(struct xdp_md *ctx) { return *(int *)(long)ctx->data; }`,
      /program 'bad' was refused: \w/,
    ],
    [
      `struct task_struct { int absent; } __attribute__((preserve_access_index));
       SEC("raw_tp") int old(void *ctx) { return ((struct task_struct *)bpf_get_current_task_btf())->absent; }`,
      /program 'old' was refused: it uses a type or member that this kernel does not have/,
    ],
    [
      `extern int absent(void) __ksym; SEC("xdp") int calls(void *ctx) { return absent(); }`,
      /can't find the kfunc absent in this kernel/,
    ],
    [
      `extern const void absent __ksym; SEC("xdp") int reads(void *ctx) { return (long)&absent; }`,
      /can't find the symbol absent in this kernel/,
    ],
    [
      `SEC("tp_btf/absent") int traces(void *ctx) { return 0; }`,
      /can't find the tracepoint absent in this kernel, for program 'traces'/,
    ],
    [
      `struct { __uint(type, BPF_MAP_TYPE_HASH); __type(key, int); __type(value, int); } empty SEC(".maps");`,
      /can't create map 'empty': Invalid argument/,
    ],
  ];
  for (const [source, message] of cases)
    expect(() => load(compileSource(sandbox, "bad", `${FINE}\n${source}`))).toThrow(message);
});

test("what a loader cannot do is refused by name", ({ sandbox }) => {
  for (const [name, message] of Object.entries({
    "struct-ops": "make the struct_ops map 'plain'",
    arena: "make the arena 'arena'",
    shared: "pin the map 'shared_count' by name",
    "jump-table": "load the jump table of 'jumps'",
    replacement: "load the freplace program 'product'",
    targets: "choose the module in the section of 'on_veth_open'",
    kfuncs: "tell whether the kfunc flavour 'bpf_iter_num_destroy___old' exists",
    kconfig: "find out",
  })) {
    const bytes = readFileSync(fixture(`load/${name}`));
    expect(() => generateLightSkeleton(bytes, "x")).toThrow(`a loader program cannot ${message}`);
  }
  expect(sandbox.tsbpf(`-L gen skeleton ${fixture("load/arena")}`)).toMatchObject({
    stdout: "",
    stderr: expect.stringMatching(/^tsbpf: .* arena .*\nError: failed to load object file\n$/),
  });
  const huge = compileSource(sandbox, "huge", "char room[200 << 20];");
  expect(() => generateLightSkeleton(readFileSync(huge), "x")).toThrow(/limit of 104857600 bytes/);
  expect(() => new LoaderContext(2100, 1)).toThrow(/limit of 32767/);
});

test("a missing capability is named", ({ sandbox }) => {
  for (const [dropped, missing] of [
    ["-perfmon", "CAP_PERFMON"],
    ["-perfmon,-bpf", "CAP_BPF and CAP_PERFMON"],
  ]) {
    const limited = ["setpriv", `--bounding-set=-sys_admin,${dropped}`, ...sandbox.tsbpfCommand];
    const { stderr } = sandbox.run([...limited, "-L", "prog", "load", fixture("light")]);
    expect(stderr).toMatch(new RegExp(`^tsbpf: can't load the loader: .*lacks ${missing}\n$`));
  }
});

test("-L prog load does what bpftool's does, and keeps nothing", ({ sandbox }) => {
  const object = fixture("light");
  const refused = compileSource(
    sandbox,
    "refused",
    `SEC("xdp") int bad(struct xdp_md *ctx) { return *(int *)(long)ctx->data; }`,
  );
  for (const flags of ["-L", "-j -L"]) {
    for (const words of [object, "", "absent.o", refused])
      compare(sandbox, `${flags} prog load ${words}`);
  }
  expect(sandbox.tsbpf(`-L prog load ${refused}`).stderr).toMatch(
    /refused: .*\n {2}at .*refused\.c:2/,
  );
  expect(sandbox.tsbpf(`-d -L prog load ${object}`).stderr).toMatch(
    /log for 'on_syscall'.*processed/s,
  );
  expect(compare(sandbox, `-L prog load ${object} ${BPFFS}/p`).stderr).toContain("nothing stays");
  expect(sandbox.pins()).toEqual([]);

  const all = compare(sandbox, `-L prog loadall ${fixture("load/calls")} ${BPFFS}/all`, {
    reset: `rm -r ${BPFFS}/all`,
  });
  expect(all.stderr).toContain("loadall ignores -L");
  compare(sandbox, `-L gen subskeleton ${object}`);
  compare(sandbox, "-L prog show id 0");
});
