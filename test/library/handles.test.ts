import { copyFileSync, readdirSync } from "node:fs";
import { inspect } from "node:util";
import { BpfMap, BpfObject } from "../../src/index";
import { compileSource } from "../support/fixtures";
import { expect, fixture, test } from "../support/harness";
import { addModule, makeProject, typeErrors } from "./support";

const BPF_F_MMAPABLE = 1024;

function runModule(sandbox, source, flags = []) {
  addModule(sandbox, "main", source);
  const { stdout, stderr } = sandbox.run(["node", ...flags, "main.js"], {
    env: { NO_COLOR: "1", FORCE_COLOR: undefined },
  });
  expect(stderr).toBe("");
  return stdout.trim().split("\n");
}

test("a mappable array reads the same before and after it is mapped, can still be frozen, and is closed with its handle", () => {
  const map = BpfMap.create({
    type: "array",
    keySize: 4,
    valueSize: 3,
    maxEntries: 5,
    flags: BPF_F_MMAPABLE,
  });
  for (let round = 0; round < 100; round++) {
    map.update(round % 5, Buffer.alloc(3, round));
    expect([map.lookup(round % 5), map.lookup(5)]).toEqual([Buffer.alloc(3, round), undefined]);
  }
  expect(() => map.lookup(-1)).toThrow("key -1 is not from 0");
  map.freeze();
  map[Symbol.dispose]();
  expect(() => map.lookup(0)).toThrow("this handle is closed");
});

test("a dropped handle is closed when it is collected, unless that would detach something", ({
  sandbox,
}) => {
  makeProject(sandbox);
  const object = compileSource(
    sandbox,
    "dropped",
    `struct timed { struct bpf_timer timer; };
    #define MAP(name, kind, values) struct { __uint(type, kind); __uint(max_entries, 1); __type(key, int); __type(value, values); } name SEC(".maps")
    MAP(plain, BPF_MAP_TYPE_HASH, int); MAP(stages, BPF_MAP_TYPE_PROG_ARRAY, int); MAP(timers, BPF_MAP_TYPE_ARRAY, struct timed);
    int count; SEC("xdp") int pass(void *ctx) { count++; return XDP_PASS; }`,
  );
  const left = runModule(
    sandbox,
    `import { readdirSync, readFileSync } from "node:fs";
    import { setTimeout } from "node:timers/promises";
    import { BpfMap, BpfObject, PerfBufferReader, RingBufferReader, UserRingBufferWriter } from "tsbpf";
    const held = () => readdirSync("/proc/self/fdinfo").flatMap((fd) => {
      try { return /^(link_type|map_type|prog_type):\\t(.*)/m.exec(readFileSync("/proc/self/fdinfo/" + fd, "utf8"))?.slice(1).join(" ") ?? []; } catch { return []; }
    });
    (() => {
      const bpf = BpfObject.read("${object}").load();
      bpf.attach("pass", { kind: "dev", name: "lo" });
      bpf.getGlobal("count");
      for (const [type, User] of [["ringbuf", RingBufferReader], ["user_ringbuf", UserRingBufferWriter], ["perf_event_array", PerfBufferReader]]) {
        const size = User === PerfBufferReader ? 4 : 0;
        using map = BpfMap.create({ type, keySize: size, valueSize: size, maxEntries: 65536 });
        new User(map);
      }
    })();
    const { fd } = BpfMap.create({ type: "queue", keySize: 0, valueSize: 1, maxEntries: 1 });
    const isMapped = () => readFileSync("/proc/self/maps", "utf8").includes("bpf-map");
    for (let i = 0; i < 100 && (held().length > 4 || isMapped()); i++) { gc(); await setTimeout(10); }
    console.log(held().sort().join(", "), isMapped(), fd.number > 0);`,
    ["--expose-gc"],
  );
  // An array with timers, a queue whose fd is in use, and a program array.
  expect(left).toEqual(["link_type xdp, map_type 2, map_type 22, map_type 3 false true"]);
});

test("text that is not UTF-8 finds its key again, and is written back as it was", ({ sandbox }) => {
  const source = `struct named { char name[6]; };
    struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 1); __type(key, struct named); __type(value, struct named); } names SEC(".maps");`;
  using bpf = BpfObject.read(sandbox.outside(compileSource(sandbox, "names", source))).load();
  for (const hex of ["636166e90000", "f09f9280ffc3", "f09f92800000"]) {
    const [bytes, names] = [Buffer.from(hex, "hex"), bpf.typedMap("names")];
    names.map.update(bytes, bytes);
    const [[key, value]] = names;
    names.set(key, value, "exist");
    expect([names.map.lookup(bytes), names.delete(key)]).toEqual([bytes, true]);
  }
});

test("XDP modes have the tool's names, and a detach in the wrong mode is an error", ({
  sandbox,
}) => {
  makeProject(sandbox);
  sandbox.sh("ip link add a0 type veth peer name a1");
  const lines = runModule(
    sandbox,
    `import { attach, attachXdp, BpfObject, describeNetwork, detachXdp } from "tsbpf";
    using bpf = BpfObject.read("${fixture("one-map")}").load();
    attachXdp(bpf.program("count"), "a0", { mode: "xdpgeneric" });
    for (const wrong of [() => detachXdp("a0"), () => attach(bpf.program("count"), { kind: "dev", name: "a1", hook: "skb" })])
      try { wrong(); } catch (error) { console.log(error.message); }
    detachXdp("a0", describeNetwork("a0").xdp[0].mode);
    console.log(describeNetwork("a0").xdp.length);`,
  );
  expect(lines).toEqual([
    expect.stringMatching(/^nothing was detached.* xdpgeneric$/),
    expect.stringContaining("'skb' is not a hook"),
    "0",
  ]);
});

test("a socket filter drops what a socket receives, until it is detached", ({ sandbox }) => {
  makeProject(sandbox);
  const object = compileSource(
    sandbox,
    "filter",
    `SEC("socket") int long_ones(struct __sk_buff *skb) { return skb->len > 12 ? -1 : 0; } SEC("xdp") int other(void *ctx) { return 0; }`,
  );
  const lines = runModule(
    sandbox,
    `import { createSocket } from "node:dgram";
    import { once } from "node:events";
    import { attachToSocket, BpfObject, detachFromSocket } from "tsbpf";
    using bpf = BpfObject.read("${object}").load();
    const socket = createSocket("udp4").bind(0, "127.0.0.1");
    await once(socket, "listening");
    const first = async () => {
      for (const text of ["a", "a long one"]) socket.send(text, socket.address().port, "127.0.0.1");
      console.log(String((await once(socket, "message"))[0]));
    };
    const { fd } = socket._handle;
    attachToSocket(bpf.program("long_ones"), fd);
    await first();
    detachFromSocket(fd);
    await first();
    for (const wrong of [() => detachFromSocket(fd), () => attachToSocket(bpf.program("other"), fd)])
      try { wrong(); } catch (error) { console.log(error.explanation); }
    socket.close();`,
    ["--no-deprecation"],
  );
  expect(lines).toEqual([
    "a long one",
    "a",
    expect.stringContaining("has no filter"),
    expect.stringContaining("is not of type socket_filter"),
  ]);
});

test("with human, globals, maps and events have addresses and true ports, and tsc knows it, also of a linked object", ({
  sandbox,
}) => {
  makeProject(sandbox);
  const object = compileSource(
    sandbox,
    "unlinked",
    `struct peer { __be32 addr; __be16 port; }; struct prefix { __u32 prefixlen; __be32 addr; };
    struct event { __be32 saddr; __be16 dport; __u16 hits; }; struct unrelated { int x; };
    struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 1); __type(key, struct peer); __type(value, __u16); } peers SEC(".maps");
    struct { __uint(type, BPF_MAP_TYPE_LPM_TRIE); __uint(max_entries, 1); __uint(map_flags, 1); __type(key, struct prefix); __type(value, int); } routes SEC(".maps");
    struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } events SEC(".maps");
    const volatile __be16 wanted_port; __be32 wanted_addr;
    __noinline int helper(struct unrelated *it) { return it ? it->x : 0; }
    SEC("xdp") int probe(void *ctx) {
      struct peer peer = {}; peer.addr = wanted_addr; peer.port = wanted_port;
      __u16 *hits = bpf_map_lookup_elem(&peers, &peer);
      struct event event = { wanted_addr, wanted_port, hits ? *hits : 0 };
      bpf_ringbuf_output(&events, &event, sizeof(event), 0);
      return wanted_port == __builtin_bswap16(9999);
    }`,
  );
  sandbox.ok(`gen object linked.o ${object}`);
  const bindings = sandbox.ok(`gen typescript linked.o types ${object}`);
  expect(bindings).not.toContain('"unrelated"');
  addModule(sandbox, "linked", bindings);
  const source = `import { checkObject, runningKernelProfile } from "tsbpf";
    import { open } from "./linked.js";
    using bpf = open().load({ human: true, globals: { wanted_port: 9999 } });
    bpf.setGlobal("wanted_addr", "10.0.0.5");
    bpf.typedMap("peers").set({ addr: "10.0.0.5", port: 9999 }, 7);
    bpf.typedMap("routes").set("10.0.0.0/8", 1);
    const events = bpf.events("events", "event");
    const addr: string = bpf.getGlobal("wanted_addr");
    console.log(bpf.program("probe").run({ data: new Uint8Array(64) }).retval, addr, ...bpf.typedMap("routes"));
    for await (const event of events) {
      const both: [string, number] = [event.saddr, event.dport];
      console.log(...both, event.hits);
      break;
    }
    export const check = () => checkObject(open(), runningKernelProfile());`;
  expect(runModule(sandbox, source)).toEqual(["1 10.0.0.5 [ '10.0.0.0/8', 1 ]", "10.0.0.5 9999 7"]);
  sandbox.file(
    "wrong.ts",
    `import { open } from "./linked.js";\nopen().load({ globals: { wanted_addr: "10.0.0.5" } });\nconst n: number = open().load({ human: true }).getGlobal("wanted_addr");
    const options = { human: true }; const either: number = open().load(options).getGlobal("wanted_addr");
    const both: number | string = open().configure(options).load().getGlobal("wanted_addr");
    const back: number = open().configure({ human: true }).load({ human: false }).getGlobal("wanted_addr");`,
  );
  expect(typeErrors(sandbox, ["main.ts", "wrong.ts"]).match(/^\w+\.ts\(\d+/gm)).toEqual([
    "wrong.ts(2",
    "wrong.ts(3",
    "wrong.ts(4",
  ]);
});

test("human tells what it guesses, and a map of bytes takes no text", ({ sandbox }) => {
  const source = `struct flow { __u32 saddr; __be16 dport; }; __u32 daddr;
    struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 1); __type(key, struct flow); __type(value, int); } flows SEC(".maps");`;
  using bpf = BpfObject.read(sandbox.outside(compileSource(sandbox, "flows", source))).load({
    human: true,
  });
  bpf.typedMap("flows");
  bpf.typedMap("flows");
  bpf.getGlobal("daddr");
  expect(bpf.warnings).toEqual([
    expect.stringMatching(/^map 'flows': by a guess, human takes saddr as [^,;]*$/),
    expect.stringMatching(/by a guess, human takes daddr as/),
  ]);
  expect(() => bpf.map("flows").update(Buffer.alloc(8), "curl")).toThrow("must be a Buffer");
});

test("a loop over events that ends takes nothing from the next, and two share a ring's records", async ({
  sandbox,
}) => {
  const source = `struct event { __u64 count; } *unused; __u64 count;
    struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } ring SEC(".maps");
    struct { __uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY); __type(key, int); __type(value, int); } perf SEC(".maps");
    SEC("xdp") int send(void *ctx) {
      count++; bpf_ringbuf_output(&ring, &count, 8, 0);
      return bpf_perf_event_output(ctx, &perf, BPF_F_CURRENT_CPU, &count, 8);
    }`;
  using bpf = BpfObject.read(sandbox.outside(compileSource(sandbox, "events", source))).load();
  const openFiles = () => readdirSync("/proc/self/fd").length;
  const [stop, atFirst] = [new AbortController(), openFiles()];
  bpf.events("perf", "event", { signal: stop.signal });
  stop.abort();
  expect(openFiles()).toBe(atFirst);
  const [old, now] = [bpf.events("perf", "event"), bpf.events("perf", "event")];
  const before = openFiles();
  await old.return();
  expect(openFiles()).toBeLessThan(before);
  expect(bpf.program("send").run({ data: new Uint8Array(64), repeat: 3 }).retval).toBe(0);
  expect((await now.next()).value).toEqual({ count: 1n });

  const [first, second] = [bpf.events("ring", "event"), bpf.events("ring", "event")];
  const counts = [];
  for (const it of [first, second, first]) counts.push((await it.next()).value.count);
  expect(counts).toEqual([1n, 2n, 3n]);
  expect(() => bpf.program("send").run({ data: new Uint8Array(3) })).toThrow("at least 14 bytes");
});

test("what the library gives with human has the types that the bindings say", ({ sandbox }) => {
  makeProject(sandbox);
  copyFileSync(fixture("maps/readable"), sandbox.file("readable.o"));
  addModule(sandbox, "readable", sandbox.ok("gen typescript readable.o"));
  const object = BpfObject.read(fixture("maps/readable")).configure({ human: true });
  const [, listed] = /^export interface Types (.*?)^}/ms.exec(
    sandbox.ok("gen typescript readable.o"),
  );
  const names = Array.from(listed.matchAll(/^ {2}"(\w+)"/gm), ([, name]) => name);
  const literal = (value) =>
    inspect(value, { depth: null, maxArrayLength: null, breakLength: Infinity });
  const checks = names.flatMap((name) =>
    [0, 1, 65, 255].map(
      (byte) =>
        `(${literal(object.decoder(name)(Buffer.alloc(65_536, byte)))}) satisfies HumanBindings["types"]["${name}"];`,
    ),
  );
  sandbox.file(
    "values.ts",
    ['import type { HumanBindings } from "./readable.js";', ...checks].join("\n"),
  );
  expect(names).toContain("everything");
  expect(typeErrors(sandbox, ["values.ts"])).toBe("");
});
