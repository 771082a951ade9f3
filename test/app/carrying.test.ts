import { BpfMap, BpfObject, rollbackApp } from "../../src";
import { cellsOf } from "../../src/app/merge/cells";
import { shapeOf } from "../../src/btf/value/shape";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test } from "../support/harness";
import { DIR, idOf, listing, withPin } from "./support";
import { map, program, run, tools } from "./tools";

const tc = (body) => `SEC("tc") int p(void *c) { ${body} }`;
const LOOKUP = "int k = 0; struct v *v = bpf_map_lookup_elem(&m, &k); if (!v) return 0;";

test("a variable stays in its memory while its section changes, and set writes it there", async ({
  sandbox,
}) => {
  const { apply, variables } = tools(sandbox);
  await apply(`int next, level; ${tc("return ++next + level;")}`);
  const id = idOf(sandbox, "maps/o_bss");
  run(sandbox);
  const next = `long added; int level, next; ${tc("added += 2; return ++next + level;")}`;
  const { steps } = await apply(next, { globals: { level: 100 }, onPlan: () => run(sandbox) });
  expect([run(sandbox), idOf(sandbox, "maps/o_bss")]).toEqual([103, id]);
  expect([variables("o_bss"), variables("o_bss-2")]).toEqual([
    { next: 3, level: 100 },
    { added: 2 },
  ]);
  expect(steps.find(({ name }) => name === "o.bss-2").details).toEqual(["it holds added"]);
  await apply(`int next, level; ${tc("return ++next + level;")}`, { discard: ["added"] });
  expect([run(sandbox), listing(sandbox, "maps")]).toEqual([104, ["o_bss"]]);
});

test("a new member of a variable starts with its initial value", async ({ sandbox }) => {
  const { apply, variables } = tools(sandbox);
  await apply("struct { short a; } config = { 1 };");
  const { steps } = await apply("struct { int b; int a; } config = { 7, 0x70000 };");
  expect(variables("o_data")).toEqual({ config: { b: 7, a: 1 } });
  expect(steps[0].details).toContain("config.b is new, and starts with its initial value");
});

test("the plan names the counters, and a variable that becomes another constant is a loss", async ({
  sandbox,
}) => {
  const { apply, refused } = tools(sandbox);
  const source = (
    type,
    level,
  ) => `${level} struct v { ${type} n, last; }; ${map("m", "HASH", 4, "int", "struct v")}
    ${tc(`${LOOKUP} v->n++; v->last = 3; return 0;`)}`;
  await apply(source("int", "int level = 1;"));
  expect(await refused(source("long", "const volatile int level = 2;"))).toEqual(["level"]);
  const { steps } = await apply(source("long", "const volatile int level = 1;"));
  expect(steps.find(({ name }) => name === "m").details.at(-1)).toMatch(
    /^counters: value.n; of other members/,
  );
  const back = await apply(source("long", "int level = 3;"));
  expect(back.steps.flatMap(({ details }) => details)).toContain("level goes from 1 to 3");
  const wider = await apply(source("long", "const volatile long level = 3;"));
  expect(wider.steps.flatMap(({ details }) => details)).toContain("level is a constant now");
});

test("statics of one name are told apart by where they are used, or refused", async ({
  sandbox,
}) => {
  const { apply, refused } = tools(sandbox);
  const source = (lines) =>
    `#define COUNT(by) ({ static volatile int n; n += by; })\n${tc(`\n${lines.join("\n")}\n`)}`;
  await apply(source(["COUNT(1);", "return COUNT(100);"]));
  run(sandbox);
  await apply(source(["COUNT(7);", "COUNT(1);", "return COUNT(100);"]));
  expect(run(sandbox)).toBe(200);
  expect(await refused(source(["COUNT(7);", "COUNT(2);", "return COUNT(100);"]))).toEqual([
    "p.n.1",
  ]);
});

test("a timer, a pointer of the object's own type and a list need discard, and the rest is carried", async ({
  sandbox,
}) => {
  const { apply, refused } = tools(sandbox);
  const source = (
    step,
  ) => `struct node { long n; struct bpf_list_node link; } *keep; struct box { long n; } *box;
    struct v { struct bpf_timer t; struct box __attribute__((btf_type_tag("kptr"))) *box; long n; };
    ${map("m", "ARRAY", 1, "int", "struct v")}
    struct bpf_spin_lock lock SEC(".data.list");
    struct bpf_list_head head SEC(".data.list") __attribute__((btf_decl_tag("contains:node:link")));
    static int tick(void *map, int *key, struct v *v) { return 0; }
    ${tc(`${LOOKUP} bpf_timer_init(&v->t, &m, 1); bpf_timer_set_callback(&v->t, tick); return v->n += ${step};`)}`;
  await apply(source(1));
  run(sandbox);
  const names = await refused(source(10));
  expect(names).toEqual(["head", "m.box", "m.t"]);
  await apply(source(10), { discard: names });
  expect(run(sandbox)).toBe(11);
});

test("a global spin lock and a read-only map are upgraded", async ({ sandbox }) => {
  const { apply, put, dump } = tools(sandbox);
  const source = (type) => `struct bpf_spin_lock lock; ${type} n;
    ${map("m", "HASH", 4, "int", type, "__uint(map_flags, BPF_F_RDONLY);")}
    ${tc("bpf_spin_lock(&lock); int now = ++n; bpf_spin_unlock(&lock); return now;")}`;
  await apply(source("int"));
  put("m", 1, 2);
  run(sandbox);
  await apply(source("long"));
  expect([run(sandbox), dump("m")]).toEqual([2, { 1: 2 }]);
});

test("whoever would go on using a replaced map is a loss", async ({ sandbox }) => {
  const { apply, refused } = tools(sandbox);
  const source = (type) => `struct v { ${type} n; }; ${map("m", "HASH", 4, "int", "struct v")}
    SEC("xdp") int p(void *c) { ${LOOKUP} return v->n; }`;
  await apply(source("int"));
  {
    using _ = BpfMap.pinned(sandbox.outside(`${DIR}/maps/m`));
    expect(await refused(source("long"))).toEqual(["m"]);
  }
  sandbox.bpftoolOk(`map pin pinned ${DIR}/maps/m ${BPFFS}/second`);
  await expect(apply(source("long"))).rejects.toThrow(
    /the pin .*\/second would go on using the old one/,
  );
  sandbox.sh(`rm ${BPFFS}/second; $BPFTOOL net attach xdpgeneric pinned ${DIR}/progs/p dev lo`);
  await expect(apply(source("long"))).rejects.toThrow(/prog \d+ p outside the application/);
  sandbox.bpftoolOk("net detach xdpgeneric dev lo");
  expect((await apply(source("long"))).outcome).toBe("upgraded");
});

test("an undone switch gives the old version the new one's increments", async ({ sandbox }) => {
  const { apply, put, dump } = tools(sandbox);
  const source = (
    type,
  ) => `struct v { int n; ${type} small; }; ${map("m", "HASH", 4, "int", "struct v")}
    SEC("cgroup_skb/egress") int p(void *c) { ${LOOKUP} __sync_fetch_and_add(&v->n, 1); return 1; }`;
  await apply(source("int"), {
    attach: [{ program: "p", target: { kind: "cgroup", path: sandbox.cgroup() } }],
  });
  put("m", 0, 5, 0);
  const old = idOf(sandbox, "progs/p");
  const onceSwitched = () => {
    if (withPin(sandbox, "links/p", (it) => it.info().prog_id) === old)
      return setImmediate(onceSwitched);
    run(sandbox, "tsbpf-next/progs/p");
    run(sandbox);
    put("m", 1, 0, 1000);
  };
  const options = { signal: new AbortController().signal, onPlan: onceSwitched };
  await expect(apply(source("char"), options)).rejects.toThrow("did not fit");
  expect(dump("m")).toEqual({ 0: { n: 7, small: 0 }, 1: { n: 0, small: 1000 } });
});

test("remove leaves the pins that it did not make", async ({ sandbox }) => {
  await tools(sandbox).apply(`${map("m", "HASH", 4, "int", "int")} ${program("p")}`);
  sandbox.bpftoolOk(`map create ${DIR}/maps/mine type hash key 4 value 4 entries 4 name mine`);
  expect(sandbox.tsbpf(`app remove ${DIR}`)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("also holds maps/mine"),
  });
  expect([listing(sandbox), listing(sandbox, "maps")]).toEqual([["maps"], ["mine"]]);
});

test("an upgrade of a sleepable program waits for its runs", async ({ sandbox }) => {
  const source = (type) =>
    `${map("m", "HASH", 4, "int", type)} SEC("syscall") int p(void *c) { return 0; }`;
  sandbox.ok(`app apply ${compileSource(sandbox, "a", source("int"))} ${DIR}`);
  const upgrade = ["app", "apply", compileSource(sandbox, "b", source("long")), DIR];
  expect(
    sandbox.run(["strace", "-ebpf", "-ocalls", ...sandbox.tsbpfCommand, ...upgrade]).status,
  ).toBe(0);
  expect(sandbox.sh("grep -A999 tsbpf_grace calls")).toMatch(
    /BPF_F_SLEEPABLE.*GET_FD_BY_ID.*ENOENT.*LOOKUP_BATCH/s,
  );
});

test("set and unset of some members leave the others their live values", async ({ sandbox }) => {
  const { apply, variables } = tools(sandbox);
  const source = (type, by) =>
    `struct { ${type} next; int prefix, mask; } config; ${tc(`return config.next += ${by};`)}`;
  const globals = { config: { prefix: 5 } };
  await apply(source("int", 1), { globals });
  run(sandbox);
  const { steps } = await apply(source("int", 2), { globals: { config: { prefix: 6 } } });
  expect(steps.flatMap(({ details }) => details).join()).toContain(
    "set anew in prefix, and keeps the rest",
  );
  expect(variables("o_bss")).toEqual({ config: { next: 1, prefix: 6, mask: 0 } });
  sandbox.ok(`app rollback ${DIR}`);
  expect(variables("o_bss")).toEqual({ config: { next: 1, prefix: 5, mask: 0 } });
  await apply(source("int", 3), { unset: ["config"] });
  expect(variables("o_bss")).toEqual({ config: { next: 1, prefix: 0, mask: 0 } });
  await apply(source("unsigned", 2), { globals });
  expect(variables("o_bss")).toEqual({ config: { next: 1, prefix: 5, mask: 0 } });
});

test("the plan names the members of a constant that change", async ({ sandbox }) => {
  const { apply } = tools(sandbox);
  const source = `const volatile struct { long a[40]; int on; } config; ${tc("return config.on;")}`;
  await apply(source);
  const { steps } = await apply(source, { globals: { config: { on: 1 } } });
  expect(steps.flatMap(({ details }) => details)).toEqual(["config.on goes from 0 to 1"]);
});

test("a store under one constant key leaves the other entries their counters", async ({
  sandbox,
}) => {
  const { apply } = tools(sandbox);
  const source = (type) => `struct v { ${type} n; }; ${map("m", "ARRAY", 4, "int", "struct v")}
    volatile int stamp;
    ${tc(`${LOOKUP} v->n++; int last = 3; struct v *w = bpf_map_lookup_elem(&m, &last);
      if (w) w->n = ++stamp; return 0;`)}`;
  await apply(source("int"));
  // The old version runs after the first pass.
  const onPlan = () => [run(sandbox), run(sandbox)];
  const { steps } = await apply(source("long"), { onPlan });
  expect(steps.find(({ name }) => name === "m").details.at(-1)).toMatch(
    /^counters: value.n, but not under the key 3;/,
  );
  const entry = (key) => withPin(sandbox, "maps/m", (it) => it.lookup(key).readUInt32LE());
  expect([entry(0), entry(3)]).toEqual([2, 2]);
});

test("a union's second name for the same bytes can go", async ({ sandbox }) => {
  const { apply } = tools(sandbox);
  const source = (alias) =>
    `struct v { union { long rx; ${alias} }; }; ${map("m", "ARRAY", 1, "int", "struct v")} ${tc(`${LOOKUP} return ++v->rx;`)}`;
  await apply(source("long packets;"));
  run(sandbox);
  await apply(source(""));
  expect(run(sandbox)).toBe(2);
});

test("counters are known beside a call that gets the stack, and an addition to a computed place", async ({
  sandbox,
}) => {
  const { apply } = tools(sandbox);
  const source = (
    more,
  ) => `struct v { long a, b, last; ${more} }; ${map("m", "ARRAY", 4, "int", "struct v")}
    static __noinline int hash(volatile int *words) { return words[0] * 31 + words[1]; }
    ${tc(`${LOOKUP} struct v *volatile spilled = v; int words[2] = { 1, bpf_get_prandom_u32() };
      long side = hash(words) & 1; asm volatile("" : "+r"(side));
      spilled->a++; spilled->b++; (&spilled->a)[side & 1]++; spilled->last = 1; return 0;`)}`;
  await apply(source(""));
  const { steps } = await apply(source("long c;"));
  expect(steps.find(({ name }) => name === "m").details.at(-1)).toMatch(
    /^counters: value.a, value.b;/,
  );
});

test("additions to several maps that share one store still count, and a copy from another map does not", async ({
  sandbox,
}) => {
  const { apply } = tools(sandbox);
  const maps = ["a", "b", "copy"].map((it) => map(it, "HASH", 4, "int", "long")).join("");
  const source = `${maps} ${tc(`int k = 0; long *v, was;
    if ((v = bpf_map_lookup_elem(&a, &k)) && (was = *(volatile long *)v) & 1) goto hit;
    if ((v = bpf_map_lookup_elem(&b, &k)) && (was = *(volatile long *)v) & 2) goto hit;
    long *to = bpf_map_lookup_elem(&copy, &k);
    if (to && v) *to = *v + 1;
    return 0;
    hit: *v = was + 64; return 1;`)}`;
  await apply(source);
  const { steps } = await apply(source, {
    resize: { a: { maxEntries: 9 }, copy: { maxEntries: 9 } },
  });
  const last = (name) => steps.find((it) => it.name === name).details.at(-1);
  expect([last("a"), last("copy")]).toEqual([
    "0 entries to carry over",
    expect.stringMatching(/^no member is only added to/),
  ]);
});

test("a copy from another map is no addition, and a counter in a union is one by itself", async ({
  sandbox,
}) => {
  const { apply } = tools(sandbox);
  const source = (
    entries,
  ) => `struct v { int pos; union { struct { long bytes; int packets; }; struct { int protocol, addr_a, addr_b; }; }; };
    ${map("m", "HASH", entries, "int", "struct v")} ${map("ids", "ARRAY", 1, "int", "int")}
    ${tc(`${LOOKUP} int *id = bpf_map_lookup_elem(&ids, &k); if (!id) return 0;
      *(*id & 1 ? &v->pos : id) = *(volatile int *)id;
      __sync_fetch_and_add(&v->bytes, 1); __sync_fetch_and_add(&v->packets, 1); return 0;`)}`;
  await apply(source(4));
  const { steps } = await apply(source(8));
  expect(steps.find(({ name }) => name === "m").details.at(-1)).toMatch(
    /^counters: value.bytes, value.packets; /,
  );
  const { btf } = BpfObject.read(sandbox.file("o.o")).spec;
  const cells = cellsOf(shapeOf(btf, btf.find("v", "struct")), btf, {
    added: ["value.bytes", "value.packets"],
    stored: ["value.pos"],
  });
  expect(cells.map(({ offset, size, use }) => `${offset} ${size} ${use}`)).toEqual([
    "0 4 store",
    "8 8 add",
    "16 4 add",
  ]);
});

test("an old program in another owner's array is named by the upgrade and by show", async ({
  sandbox,
}) => {
  const { apply } = tools(sandbox);
  const root = compileSource(
    sandbox,
    "root",
    `${map("next", "PROG_ARRAY", 1, "int", "int")} SEC("xdp") int root(void *c) { bpf_tail_call(c, &next, 0); return 2; }`,
  );
  await apply(program("p"));
  sandbox.ok(`app apply ${root} ${BPFFS}/root attach root dev lo`);
  sandbox.ok(`map update pinned ${BPFFS}/root/maps/next key 0 0 0 0 value pinned ${DIR}/progs/p`);
  const { warnings } = await apply(
    `${program("p")} ${program("q")}`.replace("XDP_PASS", "XDP_DROP"),
  );
  expect(warnings).toEqual([
    expect.stringMatching(/^program p .* still runs outside the application/),
  ]);
  expect(sandbox.tsbpf(`app show ${DIR}`).stdout).toContain("still runs outside");
  expect(sandbox.tsbpf(`app remove ${DIR}`).stderr).toContain("stays loaded");
});

test("a rollback returns what the upgrade set to its value before, and a set that does nothing says so", async ({
  sandbox,
}) => {
  const { apply, variables, put } = tools(sandbox);
  const source = (type, start) => `${type} limit = ${start}; ${tc("return limit;")}`;
  const back = () => rollbackApp(sandbox.outside(DIR));
  await apply(source("int", 5));
  put("o_data", 0, 42);
  await apply(source("int", 500), { globals: { limit: 7 } });
  await back();
  expect(run(sandbox)).toBe(42);
  await back();
  expect(run(sandbox)).toBe(7);
  put("o_data", 0, 43);
  const { warnings } = await apply(source("int", 500), { globals: { limit: 7 } });
  expect(warnings).toEqual([expect.stringContaining("limit has been written since")]);
  await apply(source("long", 500), { globals: { limit: 2 ** 40 } });
  await back();
  expect([run(sandbox), variables("o_data")]).toEqual([43, { limit: 43 }]);
});

test("a rollback leaves the other members of a struct in which the upgrade set a new one", async ({
  sandbox,
}) => {
  const { apply, variables } = tools(sandbox);
  const source = (members) => `struct { int ${members}; } state; ${tc("return ++state.packets;")}`;
  await apply(source("packets, on"));
  await apply(source("limit, on, packets"), { globals: { state: { limit: 50, on: 1 } } });
  run(sandbox);
  await rollbackApp(sandbox.outside(DIR), { discard: ["state.limit"] });
  expect(variables("o_bss")).toEqual({ state: { packets: 1, on: 0 } });
});

test("a map that was given is not converted behind its owner's back", async ({ sandbox }) => {
  const { apply, refused } = tools(sandbox);
  const source = (entries) => `${map("m", "HASH", entries, "int", "int")} ${program("p")}`;
  sandbox.ok(
    `prog load ${compileSource(sandbox, "owner", source(4))} ${BPFFS}/owner pinmaps ${BPFFS}/theirs`,
  );
  {
    using given = BpfMap.pinned(sandbox.outside(`${BPFFS}/theirs/m`));
    await apply(source(4), { maps: { m: given } });
  }
  expect(await refused(source(8))).toEqual(["m"]);
  await apply(source(8), { discard: ["m"] });
  sandbox.bpftoolOk(`map update pinned ${BPFFS}/theirs/m key 1 0 0 0 value 1 0 0 0`);
});

test("a text that has grown comes back whole after two rollbacks", async ({ sandbox }) => {
  const { apply, variables } = tools(sandbox);
  const source = (size) =>
    `char label[${size}] = "a"; struct { char name[${size}]; int n; } owner = { "a" };`;
  await apply(source(8));
  const text = "averylonglabel";
  await apply(source(16), { globals: { label: text, owner: { name: text } } });
  await rollbackApp(sandbox.outside(DIR), { discard: ["owner.name"] });
  await rollbackApp(sandbox.outside(DIR));
  expect(variables("o_data")).toEqual({ label: text, owner: { name: text, n: 0 } });
});
