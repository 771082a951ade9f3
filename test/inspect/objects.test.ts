import { mkdirSync, readFileSync, renameSync } from "node:fs";
import {
  BpfObject,
  checkObject,
  diffObjects,
  objectRequirements,
  runningKernelProfile,
} from "../../src/index";
import { bpf_func_id_names } from "../../src/uapi/bpf";
import { compileSource } from "../support/fixtures";
import { expect, fixture, test } from "../support/harness";

/** As much of a kernel as the checks look at. `more` are the helpers that it has beyond those of 5.10. */
function kernel(sandbox, name, { more = "", members = "", functions = "" } = {}) {
  sandbox.file(
    "kernel.c",
    `enum bpf_func_id { BPF_FUNC_map_lookup_elem, BPF_FUNC_get_current_task, BPF_FUNC_probe_read_kernel, ${more} } helpers;
    enum bpf_prog_type { BPF_PROG_TYPE_XDP, BPF_PROG_TYPE_KPROBE, BPF_PROG_TYPE_TRACING } programs;
    enum bpf_map_type { BPF_MAP_TYPE_HASH, BPF_MAP_TYPE_ARRAY } maps;
    struct task_struct { int pid; ${members} } task; struct bpf_prog { int len; } program;
    int register_kprobe(void) { return 0; } ${functions}`,
  );
  mkdirSync(sandbox.outside(sandbox.file("kernels")), { recursive: true });
  sandbox.sh("clang-19 -g -O2 --target=bpf -c kernel.c");
  renameSync(
    sandbox.outside(sandbox.file("kernel.o")),
    sandbox.outside(sandbox.file(`kernels/${name}`)),
  );
}

const PROGRAMS = `#include <bpf/bpf_core_read.h>
  struct task_struct { int pid, recent; } __attribute__((preserve_access_index));
  const volatile int precise;
  #define RECENT BPF_CORE_READ((struct task_struct *)bpf_get_current_task(), recent)
  SEC("xdp") int helper(void *ctx) { return bpf_xdp_get_buff_len(ctx); }
  SEC("xdp") int optional(void *ctx) { return precise ? bpf_xdp_get_buff_len(ctx) : 0; }
  SEC("kprobe") int member(void *ctx) { return RECENT; }
  SEC("kprobe") int guarded(void *ctx) { return bpf_core_field_exists(struct task_struct, recent) ? RECENT : 0; }
  SEC("fentry/open_file") int target(__u64 *ctx) { return ctx[1] == 7; }`;

test("a kernel's own types decide, and code that it cannot reach is no obstacle", ({ sandbox }) => {
  kernel(sandbox, "a.btf", { functions: "int __open_file(int fd) { return fd; }" });
  kernel(sandbox, "b.btf", {
    more: "BPF_FUNC_xdp_get_buff_len",
    members: "int recent;",
    functions: "int open_file(int fd) { return fd; }",
  });
  const object = compileSource(sandbox, "programs", PROGRAMS);
  const check = (words) => {
    const { status, stdout } = sandbox.tsbpf(`-j object check ${object} ${words}`);
    const [{ results, ...needs }] = JSON.parse(stdout);
    const lines = results.flatMap(({ kernel, program, obstacles }) =>
      obstacles.map(({ message, source }) => `${kernel} ${program} ${source?.line}: ${message}`),
    );
    return { status, lines, ...needs };
  };
  expect(check("kernel kernels")).toMatchObject({
    status: 1,
    lines: [
      "a.btf helper 6: this kernel lacks the helper bpf_xdp_get_buff_len, which came with Linux 5.18",
      expect.stringMatching(/^a.btf member 8: .*task_struct.recent/),
      expect.stringMatching(
        /^a.btf target undefined: .*open_file does not exist.*it has __open_file$/,
      ),
      expect.stringMatching(/^b.btf target 10: .*has 1 argument in this kernel/),
    ],
    oldest: "5.18",
    set_by: ["the helper bpf_xdp_get_buff_len"],
    capabilities: ["CAP_BPF", "CAP_NET_ADMIN", "CAP_PERFMON"],
  });
  expect(check("kernel kernels/a.btf only optional")).toMatchObject({ status: 0, lines: [] });
  expect(check("kernel kernels/a.btf only optional set precise=1").lines).toHaveLength(1);
  expect(sandbox.tsbpf(`object check ${object} kernel kernels`).stdout).toMatch(
    /\nhelper +1 obstacle +no known obstacle\n/,
  );
  for (const [file, cause] of [
    [object, "not those of a whole kernel"],
    ["kernel.c", "it is no BTF, vmlinux or snapshot"],
  ])
    expect(sandbox.tsbpf(`object check ${object} kernel ${file}`).stderr).toContain(cause);
});

test("a constant keeps code out of reach through the stack, a function and a helper's buffer", ({
  sandbox,
}) => {
  kernel(sandbox, "a.btf", { more: "BPF_FUNC_skb_load_bytes" });
  const object = compileSource(
    sandbox,
    "carried",
    `const volatile char precise; struct job { int id; char precise; char name[3]; };
    static __noinline int run(struct job *job, void *ctx) { return job->precise ? bpf_xdp_get_buff_len(ctx) : job->id; }
    static __noinline void fill(struct job *job) { job->precise = precise; }
    SEC("tc") int passed(struct __sk_buff *skb) { struct job job = { skb->mark, precise }; return run(&job, skb); }
    SEC("tc") int filled(struct __sk_buff *skb) { struct job job; fill(&job); return run(&job, skb); }
    SEC("tc") int beside(struct __sk_buff *skb) { struct job job = {}; bpf_skb_load_bytes(skb, 0, &job, 4); return run(&job, skb); }
    static __noinline int timed(struct job *job) { job->id = bpf_ktime_get_ns(); return job->precise ? bpf_xdp_get_buff_len(0) : 0; }
    SEC("tc") int after_helper(struct __sk_buff *skb) { struct job job = { 0, precise }; return timed(&job) + job.id; }
    const volatile int features[128];
    SEC("tc") int looped(struct __sk_buff *skb) { for (int i = 0; i < 128; i++) if (features[i]) skb->mark += bpf_xdp_get_buff_len((void *)skb); return 0; }
    const volatile int few[4], next = 1;
    SEC("tc") int briefly(struct __sk_buff *skb) { _Pragma("nounroll") for (int i = 0; i < 4; i++) if (few[i]) skb->mark += bpf_xdp_get_buff_len((void *)skb); return 0; }
    SEC("tc") int covered(struct __sk_buff *skb) { struct job job = {}; bpf_skb_load_bytes(skb, 0, &job, 5); return run(&job, skb); }`,
  );
  const hindered = (words) =>
    JSON.parse(sandbox.tsbpf(`-j object check ${object} kernel kernels ${words}`).stdout)[0]
      .results.filter(({ obstacles }) =>
        obstacles.some(({ message }) => message.includes("get_buff_len")),
      )
      .map(({ program }) => program);
  expect(hindered("")).toEqual(["covered"]);
  expect(hindered("set precise=1")).toEqual(["passed", "filled", "after_helper", "covered"]);
  expect(hindered("set features=[0,0,1]")).toEqual(["looped", "covered"]);
});

test("an object without programs has its maps' obstacles, and code behind an unknown symbol is a doubt", ({
  sandbox,
}) => {
  kernel(sandbox, "a.btf");
  const check = (source) =>
    JSON.parse(
      sandbox.tsbpf(`-j object check ${compileSource(sandbox, "own", source)} kernel kernels`)
        .stdout,
    )[0].results;
  expect(check('struct tcp_congestion_ops { int flags; } reno SEC(".struct_ops");')).toMatchObject([
    {
      program: "(none)",
      obstacles: [{}, { message: expect.stringContaining("tcp_congestion_ops") }],
    },
  ]);
  const guarded = (name) =>
    check(
      `extern const void ${name} __ksym __weak; SEC("xdp") int one(void *ctx) { return &${name} ? bpf_xdp_get_buff_len(ctx) : 0; }`,
    );
  expect(guarded("unknown")).toMatchObject([{ obstacles: [], doubts: [{}] }]);
  expect(guarded("register_kprobe")).toMatchObject([{ obstacles: [{}], doubts: [] }]);
});

test("a call through a register is shown as one, and is an obstacle where a kernel has none", ({
  sandbox,
}) => {
  kernel(sandbox, "a.btf");
  const source = 'SEC("xdp") int one(int (*ctx)(void)) { return ctx() + 1; }';
  const object = compileSource(sandbox, "indirect", source);
  expect(sandbox.ok(`object dump ${object}`)).toContain("(8d) callx r1\n");
  expect(sandbox.tsbpf(`object check ${object} kernel kernels`).stdout).toContain(
    "lacks calls through a function pointer",
  );
});

test("a tc section needs no tcx, and resize is not offered for a key", ({ sandbox }) => {
  const needs = (section) =>
    objectRequirements(
      BpfObject.read(
        compileSource(sandbox, "own", `SEC("${section}") int one(void *ctx) { return 0; }`),
      ),
    ).oldest;
  expect([needs("tc/egress"), needs("tcx/egress")]).toEqual(["4.1", "6.6"]);
  const source =
    'struct { __uint(type, 2); __uint(max_entries, 1); __type(key, long); __type(value, int); } m SEC(".maps");';
  expect(sandbox.tsbpf(`object check ${compileSource(sandbox, "wide", source)}`).stdout).toContain(
    "a key size of 4, not 8\n",
  );
});

test("a raw tracepoint has only the arguments that the kernel gives it", ({ sandbox }) => {
  kernel(sandbox, "a.btf", {
    functions: "typedef void (*btf_trace_tick)(void *, int); btf_trace_tick tick;",
  });
  const source = [0, 1].map(
    (n) => `SEC("raw_tp/tick") int word${n}(__u64 *ctx) { return ctx[${n}]; }`,
  );
  const object = compileSource(sandbox, "raw", source.join("\n"));
  const [{ results }] = JSON.parse(
    sandbox.tsbpf(`-j object check ${object} kernel kernels`).stdout,
  );
  expect(results.map((it) => it.obstacles.filter(({ kind }) => kind === "target"))).toMatchObject([
    [],
    [{ message: expect.stringMatching(/tick has 1 argument in this kernel.*word 2/) }],
  ]);
});

test("a struct_ops map that is not created is no obstacle, and a section without a target a doubt", ({
  sandbox,
}) => {
  kernel(sandbox, "a.btf");
  const object = compileSource(
    sandbox,
    "optional",
    `SEC("struct_ops") void start(void *ctx) {}
    struct tcp_congestion_ops { void *init; } reno SEC("?.struct_ops.link") = { start };
    SEC("xdp") int one(void *ctx) { return 2; }
    SEC("tp/unused") int stage(void *ctx) { return 0; }`,
  );
  const check = (words) =>
    JSON.parse(sandbox.tsbpf(`-j object check ${object} ${words}`).stdout)[0];
  expect(check("kernel kernels only one")).toMatchObject({
    oldest: "4.8",
    results: [{ obstacles: [] }],
  });
  expect(check("only start").oldest).toBe("6.4");
  expect(check("")).toMatchObject({
    oldest: "4.8",
    results: [
      { doubts: [] },
      { obstacles: [], doubts: [{ message: expect.stringContaining("names no target") }] },
    ],
  });
});

test("what dates an object: loops, members of the context, and global functions, even those that nothing calls", ({
  sandbox,
}) => {
  const source = `const volatile __u32 none;
    #define NEW bpf_ktime_get_coarse_ns()
    __noinline int uncalled(void) { return NEW; }
    __noinline int pointed(__u64 *it) { return it ? *it : 0; }
    SEC("tc") int masked(struct __sk_buff *skb) { return skb->mark & none ? NEW : 0; }
    SEC("tc") int sampled(struct __sk_buff *skb) { return skb->mark < none ? NEW : 0; }
    SEC("tc") int above(struct __sk_buff *skb) { return skb->mark > none ? NEW : 0; }
    SEC("tc") int behind(struct __sk_buff *skb) { return none ? uncalled() : 0; }
    SEC("tc") int pointing(struct __sk_buff *skb) { return pointed(&(__u64){skb->len}); }
    SEC("tc") int stamped(struct __sk_buff *skb) { return skb->hwtstamp; }
    SEC("tc") int looping(struct __sk_buff *skb) { for (volatile int i = 0; i < 9; i++) {} return 0; }`;
  const object = BpfObject.read(sandbox.outside(compileSource(sandbox, "dated", source)));
  const dates = object.programs.map(
    ({ name }) => `${name} ${objectRequirements(object, { only: [name] }).oldest}`,
  );
  expect(dates.join(", ")).toBe(
    "masked 5.2, sampled 5.2, above 5.11, behind 5.11, pointing 5.12, stamped 5.16, looping 5.3",
  );
});

test("a snapshot answers as its kernel does, and neither needs a privilege", ({ sandbox }) => {
  const object = compileSource(sandbox, "programs", PROGRAMS);
  sandbox.ok("snapshot file here.tar");
  const [live, saved] = [[], ["kernel", "here.tar"]].map((words) => {
    const command = [
      "setpriv",
      "--bounding-set=-all",
      ...sandbox.tsbpfCommand,
      "-j",
      "object",
      "check",
      object,
      ...words,
    ];
    return JSON.parse(sandbox.run(command).stdout)[0].results.map(({ kernel, ...rest }) => rest);
  });
  expect(saved).toEqual(live);
  expect(live.flatMap((it) => (it.obstacles.length > 0 ? it.program : []))).toEqual([
    "member",
    "target",
  ]);
});

const build = (sandbox, name, members, more = "") =>
  compileSource(
    sandbox,
    name,
    `struct flow { ${members} }; int limit = 7; ${more}
    struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 64); __type(key, __u32); __type(value, struct flow); } flows SEC(".maps");
    SEC("xdp") int count(void *ctx) { return !bpf_map_lookup_elem(&flows, &limit); }`,
  );

test("what is in an object, its instructions, and what an upgrade would do", ({ sandbox }) => {
  const old = build(sandbox, "old", "__u32 packets;", "int dropped;");
  expect(sandbox.json(`object show ${old} set limit=9`)).toMatchObject({
    programs: [{ name: "count", section: "xdp", type: "xdp" }],
    maps: expect.arrayContaining([
      expect.objectContaining({ name: "flows", value: "struct flow", max_entries: 64 }),
    ]),
    variables: expect.arrayContaining([expect.objectContaining({ name: "limit", value: 9 })]),
  });
  expect(sandbox.ok(`object dump ${old} count`)).toMatch(
    /; .*bpf_map_lookup_elem.*\[old\.c:4\][\s\S]*r1 = map flows[\s\S]*call bpf_map_lookup_elem/,
  );
  const { status, stdout } = sandbox.tsbpf(
    `-j object diff ${old} ${build(sandbox, "new", "__u64 packets;")}`,
  );
  expect([status, JSON.parse(stdout)]).toMatchObject([
    1,
    [
      { kind: "map", name: "flows", change: "changed", upgrade: "convert" },
      { kind: "variable", name: "dropped", change: "removed", upgrade: "discard" },
    ],
  ]);
  expect(sandbox.tsbpf(`object diff ${old} ${old}`).status).toBe(0);
});

test("a function's linkage, a tag and libxdp's settings are differences, and a tag dates an object", ({
  sandbox,
}) => {
  const built = (name, linkage, tag, priority) =>
    BpfObject.read(
      sandbox.outside(
        compileSource(
          sandbox,
          name,
          `${linkage} __noinline int first(int *it ${tag}) { return *it; }
      struct { __uint(priority, ${priority}); } _one SEC(".xdp_run_config");
      SEC("xdp") int one(struct xdp_md *ctx) { int it = ctx->rx_queue_index; return first(&it); }`,
        ),
      ),
    );
  const tag = '__attribute__((btf_decl_tag("arg:nonnull")))';
  const [tagged, plain, local] = [
    built("a", "", tag, 10),
    built("b", "", "", 10),
    built("c", "static", "", 50),
  ];
  const details = (a, b) => diffObjects(a, b).flatMap((it) => it.details);
  expect(details(tagged, plain)).toEqual([
    "its global functions went from first(int * arg:nonnull) to first(int *)",
  ]);
  expect(details(plain, local)).toEqual(
    expect.arrayContaining([
      "its global functions went from first(int *) to none",
      "it went from priority=10 to priority=50",
    ]),
  );
  expect([tagged, plain].map((it) => objectRequirements(it).oldest)).toEqual(["6.8", "5.12"]);
});

test("what a map of maps holds is never converted", ({ sandbox }) => {
  const [old, now] = ["__u32", "__u64"].map((type) =>
    compileSource(
      sandbox,
      type,
      `struct { __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS); __uint(max_entries, 2); __type(key, __u32);
      __array(values, struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, __u32); __type(value, ${type}); }); } outer SEC(".maps");`,
    ),
  );
  expect(JSON.parse(sandbox.tsbpf(`-j object diff ${old} ${now}`).stdout)).toMatchObject([
    {
      name: "outer",
      details: ["in its inner maps, value went from 32 to 64 bits"],
      upgrade: "discard",
    },
  ]);
});

test("the members of a struct_ops map and an allocated type are compared", ({ sandbox }) => {
  const variant = (name, order, size) =>
    compileSource(
      sandbox,
      name,
      `struct ops { void *start, *stop; }; struct node { char bytes[${size}]; };
      SEC("struct_ops") int first(void *ctx) { return __builtin_btf_type_id(*(struct node *)0, 0); }
      SEC("struct_ops") int second(void *ctx) { return 0; }
      SEC(".struct_ops") struct ops own = { ${order} };`,
    );
  const { stdout } = sandbox.tsbpf(
    `-j object diff ${variant("a", "first, second", 8)} ${variant("b", "second, first", 16)}`,
  );
  expect(JSON.parse(stdout).flatMap(({ details }) => details)).toEqual([
    "a type that it allocates differs",
    "start went from first to second",
    "stop went from second to first",
  ]);
});

test("a changed string, constant or pinning is a difference, and a wrong flag an obstacle", ({
  sandbox,
}) => {
  const variant = (name, { text = "bash", last = 4, more = "", late = 0 }) =>
    compileSource(
      sandbox,
      name,
      `struct { __uint(type, BPF_MAP_TYPE_LRU_HASH); __uint(max_entries, 1); __type(key, int); __type(value, int); ${more} } seen SEC(".maps");
      const volatile int ports[64] = { [63] = ${late} };
      SEC("tc") int judge(struct __sk_buff *skb) {
        static const __u8 deny[] = { 1, 2, 3, ${last} };
        char name[4] = {};
        return deny[skb->mark & 3] + bpf_strncmp(name, 4, "${text}");
      }`,
    );
  const base = variant("base", {});
  const changes = [
    {},
    { text: "sshd" },
    { last: 9 },
    { late: 1 },
    { more: "__uint(pinning, 1);" },
  ].map((it) =>
    JSON.parse(sandbox.tsbpf(`-j object diff ${base} ${variant("other", it)}`).stdout).map(
      ({ name }) => name,
    ),
  );
  expect(changes).toEqual([[], ["judge"], ["judge"], ["ports"], ["seen"]]);
  const flagged = variant("flagged", { more: "__uint(map_flags, BPF_F_NO_PREALLOC);" });
  expect(sandbox.tsbpf(`object check ${flagged}`).stdout).toContain(
    "lru_hash maps do not take the flag BPF_F_NO_PREALLOC",
  );
});

test("strings that trade places, an event that only the DWARF has, and bytes in a char array are differences", ({
  sandbox,
}) => {
  const variant = (name, [first, second], type, last) =>
    BpfObject.read(
      compileSource(
        sandbox,
        name,
        `struct { __uint(type, 27); __uint(max_entries, 4096); } ring SEC(".maps");
        struct event { ${type} code; }; const volatile char mac[3] = { 0x80, 0, ${last} };
        SEC("tc") int judge(struct __sk_buff *skb) {
          struct event sent = { skb->mark }; char word[4] = {};
          bpf_ringbuf_output(&ring, &sent, sizeof(sent), 0);
          return !bpf_strncmp(word, 3, "${first}") ? 2 : !bpf_strncmp(word, 3, "${second}");
        }`,
      ),
    );
  const differences = diffObjects(
    variant("a", ["GET", "PUT"], "int", 1),
    variant("b", ["PUT", "GET"], "unsigned", 2),
  );
  expect(differences.map(({ name, details }) => `${name}: ${details}`)).toEqual([
    "judge: its strings or its functions' constants differ",
    "mac: its starting value went from [128,0,1] to [128,0,2]",
    "event: it went from {int code at 0} of 4 bytes to {unsigned int code at 0} of 4 bytes",
  ]);
});

test("what makes a load fail or a skeleton lose a member is a difference", ({ sandbox }) => {
  const variant = (name, key, lock, count, visibility) =>
    BpfObject.read(
      compileSource(
        sandbox,
        name,
        `struct plain { __u32 val; }; struct row { struct ${lock} lock; }; struct words { int all[${count}]; };
        struct { __uint(type, 1); __uint(max_entries, 1); ${key}; __type(value, struct row); } rows SEC(".maps");
        int limit __attribute__((visibility("${visibility}")));
        __noinline int first(struct words *it) { return it && it->all[0]; }
        SEC("tc") int one(void *ctx) { return first((void *)&limit); }`,
      ),
    );
  const differences = diffObjects(
    variant("a", "__type(key, int)", "bpf_spin_lock", 1, "default"),
    variant("b", "__uint(key_size, 4)", "plain", 2, "hidden"),
  );
  expect(
    differences.map(({ name, change, details }) => `${name}: ${details[0] ?? change}`),
  ).toEqual([
    "one: its global functions went from first(struct words * to 4 bytes) to first(struct words * to 8 bytes)",
    "rows: the type of its key went from int to none",
    "limit: its linkage went from global to static or hidden",
    "type of row.lock: removed",
  ]);
});

test.for([
  ["int add(int a) { return a + @; }", "1", "2", "function add"],
  [
    '#define P(name) SEC("tc") int name(void *ctx) { return 0; }\n@',
    "P(a) P(b)",
    "P(b) P(a)",
    "setting first program",
  ],
  [
    'struct a { int x; }; struct b { int x; }; struct { __uint(type, 1); __type(value, struct @); } m SEC(".maps");',
    "a",
    "b",
    "map m",
  ],
  ['struct tcp_congestion_ops { int flags; } reno SEC("@.struct_ops");', "", "?", "map reno"],
  [
    'struct { __uint(type, 33); } m SEC(".maps"); int __attribute__((address_space(1))) v = @;',
    "1",
    "2",
    "setting v",
  ],
  [
    'struct task_struct { @ mm; } __attribute__((preserve_access_index)); SEC("tc") int p(struct task_struct *it) { return __builtin_preserve_field_info(it->mm, 2); }',
    "long",
    "void *",
    "program p",
  ],
  ["int v = @;", "1", "2", "setting section .data", "-g0"],
])("no change is lost: %s", ([source, old, now, difference, flag = "-g"], { sandbox }) => {
  const [before, after] = [old, now].map((it, index) =>
    BpfObject.read(compileSource(sandbox, `built${index}`, source.replace("@", it), [flag])),
  );
  expect(diffObjects(before, after).map(({ kind, name }) => `${kind} ${name}`)).toEqual([
    difference,
  ]);
});

test("a license is an obstacle where the kernel refuses it, and with the one that the hint names, nowhere", ({
  sandbox,
}) => {
  const source = bpf_func_id_names
    .flatMap((name, id) =>
      ["tc", "kprobe"].map(
        (type) =>
          `SEC("${type}") int ${type}_${name}(void *ctx) { return ((long (*)(void))${id})(); }`,
      ),
    )
    .slice(2);
  const path = compileSource(sandbox, "calls", source.join("\n"));
  const bytes = readFileSync(path);
  bytes.write("\0", bytes.indexOf("/GPL\0"));
  const object = BpfObject.from(bytes);
  const forLicense = (it) =>
    checkObject(it, runningKernelProfile())
      .filter(({ obstacles }) => obstacles.some(({ kind }) => kind === "license"))
      .map(({ program }) => program);
  const kinds = new Map(object.verify().map((it) => [it.program, it.failure?.diagnosis?.kind]));
  const refused = [...kinds.keys()].filter((it) => kinds.get(it) === "gpl_only");
  expect(refused).toContain("kprobe_probe_read_kernel");
  expect(forLicense(object).filter((it) => kinds.get(it) !== "helper_not_allowed")).toEqual(
    // Whether this one is restricted depends on the type of program.
    refused.filter((it) => !it.endsWith("get_stackid")),
  );
  const mended = BpfObject.read(path);
  expect(forLicense(mended)).toEqual([]);
  expect(mended.verify({ only: ["kprobe_get_current_task"] })[0].failure).toBeUndefined();
});

test("a sleepable program may use fewer maps", ({ sandbox }) => {
  const object = BpfObject.read(fixture("verifier/unmended"));
  const only = ["asleep_with_events"];
  expect(checkObject(object, runningKernelProfile(), { only })[0].obstacles).toMatchObject([
    { by_version: true, message: expect.stringContaining("perf_event_array maps in sleepable") },
  ]);
  const source = `struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } ring SEC(".maps");
    SEC("lsm.s/file_open") int one(void *ctx) { return bpf_ringbuf_query(&ring, 0) > 0; }`;
  expect(objectRequirements(BpfObject.read(compileSource(sandbox, "ring", source)))).toMatchObject({
    oldest: "5.12",
    set_by: ["ringbuf maps in sleepable programs"],
  });
});

test("a build that has lost its CO-RE relocations is told from one with other instructions", ({
  sandbox,
}) => {
  const whole = compileSource(sandbox, "whole", PROGRAMS);
  sandbox.sh(`llvm-objcopy-19 -R .BTF.ext -R .rel.BTF.ext ${whole} stripped.o`);
  const differences = diffObjects(
    BpfObject.read(whole),
    BpfObject.read(sandbox.file("stripped.o")),
  );
  expect(differences.find(({ name }) => name === "member").details).toEqual([
    "the number of its CO-RE relocations went from 1 to 0",
  ]);
});

test("what only a type says is a difference: a pointer's tag, a list's members, a loader's version", ({
  sandbox,
}) => {
  const variant = (name, pointer, list, version) =>
    BpfObject.read(
      compileSource(
        sandbox,
        name,
        `struct item { struct bpf_list_node a, b; };
        struct queue { struct item __attribute__((btf_type_tag("${pointer}"))) *last;
          struct bpf_list_head all __attribute__((btf_decl_tag("contains:item:${list}"))); } queue;
        __uint(version, ${version}) SEC("xdp_metadata");
        SEC("xdp") int one(void *ctx) { return 2; }`,
      ),
    );
  const differences = diffObjects(
    variant("a", "kptr", "a", 1),
    variant("b", "kptr_untrusted", "b", 2),
  );
  expect(differences.map(({ name, details }) => `${name}: ${details}`)).toEqual([
    "xdp_metadata version: it went from 1 to 2",
    "tag of queue.all: it went from contains:item:a to contains:item:b",
    "tag of queue.last: it went from kptr struct item to kptr_untrusted struct item",
  ]);
});

test("an event's type, a kfunc's prototype and a variable's section are differences", ({
  sandbox,
}) => {
  const variant = (name, type, section, version) =>
    BpfObject.read(
      compileSource(
        sandbox,
        name,
        `struct event { struct { ${type} pid; } who; }; struct event *unused;
        struct record { ${type} port; };
        struct { __uint(type, 27); __uint(max_entries, 4096); __type(value, struct record); } ring SEC(".maps");
        extern int bpf_some(${type} flags) __ksym;
        int limit SEC("${section}") = 1; int _version SEC("version") = ${version};
        SEC("xdp") int one(void *ctx) { return bpf_some(1); }`,
      ),
    );
  const [old, now] = [variant("a", "int", ".data", 1), variant("b", "unsigned", ".data.own", 2)];
  expect(diffObjects(old, old)).toEqual([]);
  expect(diffObjects(old, now).map((it) => `${it.kind} ${it.name}: ${it.details}`)).toEqual([
    "variable limit: its section went from .data to .data.own",
    "setting section version: it went from 01000000 to 02000000",
    "type record: it went from {int port at 0} of 4 bytes to {unsigned int port at 0} of 4 bytes",
    "type event.who: it went from {int pid at 0} of 4 bytes to {unsigned int pid at 0} of 4 bytes",
    "extern bpf_some: its type went from int (int) to int (unsigned int)",
  ]);
});

test("a map of the present form in the section of the old one is an obstacle", ({ sandbox }) => {
  const source = `struct { __uint(type, 1); __uint(max_entries, 1); __type(key, int); __type(value, int); } one SEC("maps");
    SEC("xdp") int user(void *ctx) { return bpf_map_lookup_elem(&one, &(int){0}) != 0; }`;
  const object = BpfObject.read(compileSource(sandbox, "old", source));
  const advice = 'belongs in SEC(".maps")';
  expect(checkObject(object, runningKernelProfile())[0].obstacles[0].message).toContain(advice);
  expect(() => object.load()).toThrow(advice);
});
