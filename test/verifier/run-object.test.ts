import { BpfObject, encodePcap, ObjectRunner, readCoverage } from "../../src/index";
import { compileSource } from "../support/fixtures";
import { expect, fixture, test } from "../support/harness";
import { CAUSES, lastSteps, lineOf, loadCauses } from "../trace/causes";

function udp(port) {
  const frame = Buffer.alloc(60);
  frame.writeUInt32BE(0x08004500, 12);
  frame.writeUInt16BE(port, 36);
  return frame;
}

const LIVE_MAPS = [
  "blocked_ports",
  "sessions",
  "next_hops",
  "rules",
  "backends_by_service",
  "stages",
];

test("each packet of a capture gets its steps against live maps, which do not change", ({
  sandbox,
}) => {
  loadCauses(sandbox);
  const packets = [1, 2, 3, 4, 5, 6, 7, 8].map((port) => ({ frame: udp(port), time: 0n }));
  sandbox.file("in.pcap", encodePcap(packets));
  const maps = LIVE_MAPS.map((it) => `map name ${it} pinned ${CAUSES}/${it}`).join(" ");
  const run = (words) =>
    `prog run object ${fixture("trace/causes")} entry gate ${maps} data_in in.pcap pcap ${words}`.trim();
  const [plain, explained] = ["", "explain"].map((it) => sandbox.json(run(it)));
  expect([explained.verdicts, plain.verdicts]).toEqual(
    Array(2).fill({ TC_ACT_SHOT: 7, TC_ACT_OK: 1 }),
  );
  const causes = explained.packets.slice(0, 7).map(({ steps }) => steps.findLast((it) => it.call));
  expect(causes).toMatchObject(lastSteps());
  expect(explained.packets[2].chosen_at).toMatchObject({
    program: "route",
    line: lineOf("causes", "no route"),
  });
  expect(explained.packets[0].chosen_at.line).toBe(lineOf("causes", "blocked"));
  expect(sandbox.ok(run("explain"))).toMatch(/ -> lookup rules {identity=7 dport=4}: miss\n/);

  sandbox.bpftoolOk(`map delete pinned ${CAUSES}/sessions key 0 99`);
  expect(sandbox.json(run("explain")).packets[1].steps).toContainEqual(
    expect.objectContaining({ call: "update", result: "ok" }),
  );
  expect(sandbox.bpftoolJson(`map dump pinned ${CAUSES}/sessions`)).toEqual([]);
});

test("the lines of a run are those that coverage counts", () => {
  for (const [name, entry, data] of [
    ["node/datapath", "from_pod", udp(53)],
    ["trace/causes", "route", udp(2)],
  ]) {
    const object = BpfObject.read(fixture(name));
    using runner = new ObjectRunner(object, { entry, explain: true });
    const only = runner.instance.programs.map((it) => it.name);
    using counted = object.load({ coverage: true, only });
    const { steps, retval } = runner.run({ data });
    expect(retval).toBe(counted.program(entry).run({ data }).retval);
    const { lines } = readCoverage(...only.map((it) => counted.program(it)));
    const places = (all) =>
      new Set(all.map(({ file, line }) => `${file.split("/").at(-1)}:${line}`));
    expect(places(steps)).toEqual(places(lines.filter(({ count }) => count > 0)));
  }
});

const runnerOf = (sandbox, source, options = {}) =>
  new ObjectRunner(BpfObject.read(sandbox.outside(compileSource(sandbox, "own", source))), {
    explain: true,
    ...options,
  });

test("the line that chose the verdict is found behind counting, functions and loops", ({
  sandbox,
}) => {
  using runner = runnerOf(
    sandbox,
    `struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 8); __type(key, __u32); __type(value, __u64); } stats SEC(".maps");
    static long round(__u32 i, __u32 *sum) { *sum += bpf_get_prandom_u32() & 1; return 0; }
    static __noinline int judge(struct __sk_buff *skb) {
      if (skb->mark == 1)
        return 2;
      __u32 sum = 0;
      bpf_loop(3, round, &sum, 0);
      if (skb->mark == 2)
        return bpf_redirect(1, 0);
      return 0;
    }
    SEC("tc") int entry(struct __sk_buff *skb) {
      __u32 verdict = judge(skb), key = verdict;
      __u64 *count = bpf_map_lookup_elem(&stats, &key);
      if (!count)
        return 1;
      *count += skb->len;
      return verdict;
    }`,
  );
  const runs = [1, 2, 3].map((mark) => runner.run({ data: udp(1), context: { mark } }));
  expect(runs.map((it) => [it.retval, it.chosen_at.text])).toEqual([
    [2, "if (skb->mark == 1)"],
    [7, "return bpf_redirect(1, 0);"],
    [0, "if (skb->mark == 2)"],
  ]);
  expect(runs[1].steps.flatMap(({ call }) => call ?? []).join(" ")).toBe(
    "get_prandom_u32 get_prandom_u32 get_prandom_u32 loop redirect lookup",
  );
  expect(runs[1].steps.find(({ call }) => call === "redirect")).toMatchObject({
    ifindex: 1,
    result: "TC_ACT_REDIRECT",
  });
});

test("a branch that has the line of the closing brace gives way to what it tests", ({
  sandbox,
}) => {
  using runner = runnerOf(
    sandbox,
    `struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 8); __type(key, __u32); __type(value, __u32); } allow SEC(".maps");
    SEC("xdp") int acl(struct xdp_md *ctx) {
      __u32 key = 1;
      if (!bpf_map_lookup_elem(&allow, &key))
        return XDP_DROP;
      return XDP_PASS;
    }`,
  );
  expect(runner.run({ data: udp(1) }).chosen_at.text).toBe(
    "if (!bpf_map_lookup_elem(&allow, &key))",
  );
});

test("a branch whose two sides give the same verdict has not chosen it", ({ sandbox }) => {
  using runner = runnerOf(
    sandbox,
    `SEC("tc") __attribute__((naked)) int counted(void) {
      asm volatile("r2 = *(u32 *)(r1 + 0); r6 = 0; if r2 > 1000 goto 2f");
      asm volatile("call 7; if r0 == 77 goto 1f; r6 = 2; goto 2f");
      asm volatile("1: r6 = 2; 2: r0 = r6; exit");
    }`,
  );
  expect(runner.run({ data: udp(1) })).toMatchObject({
    retval: 2,
    chosen_at: { text: expect.stringContaining("r2 > 1000") },
  });
});

test("a mock fixes a helper's result, and what does not fit is refused", ({ sandbox }) => {
  const object = compileSource(
    sandbox,
    "timed",
    `SEC("xdp") int late(void *ctx) { return bpf_ktime_get_ns() == 1ULL << 40 ? 1 : 2; }`,
  );
  sandbox.file("in", udp(1));
  const run = (words) => `prog run object ${object} data_in in ${words}`;
  expect(sandbox.json(run("mock bpf_ktime_get_ns=0x10000000000")).retval).toBe(1);
  expect(sandbox.json(run("mock ktime_get_ns=5 explain"))).toMatchObject({
    retval: 2,
    steps: [{ call: "ktime_get_ns", result: "5" }],
  });
  for (const [words, cause] of [
    ["mock bpf_ktime=1", "there is no such helper"],
    ["mock bpf_get_prandom_u32=1", "the object calls only ktime_get_ns"],
    ["mock bpf_ktime_get_ns=soon", "can't parse soon"],
    ["explain repeat 2", "takes no 'repeat'"],
    ["entry early", "the object's programs are late; there is no 'early'"],
  ])
    expect(sandbox.tsbpf(run(words)), words).toMatchObject({
      status: 255,
      stderr: expect.stringContaining(cause),
    });
});

test("a run that is too long to keep says so, and the next is whole", ({ sandbox }) => {
  using runner = runnerOf(
    sandbox,
    `static long round(__u32 i, void *ctx) { return 0; }
    SEC("tc") int entry(struct __sk_buff *skb) { return bpf_loop(skb->mark, round, 0, 0); }`,
  );
  const run = (mark) => runner.run({ data: udp(1), context: { mark } });
  expect(run(300_000)).toMatchObject({ retval: 300_000, steps: undefined });
  expect(run(2).steps.at(-1)).toMatchObject({ call: "loop", result: "2" });
});
