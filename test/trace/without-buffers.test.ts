import { compileSource } from "../support/fixtures";
import { expect, test } from "../support/harness";
import { onPackets, send } from "./support";

const map = (type, name, value, entries) =>
  `struct { __uint(type, BPF_MAP_TYPE_${type}); __uint(max_entries, ${entries}); __type(key, __u32); __type(value, ${value}); } ${name} SEC(".maps");`;

test("the maps and variables that changed are printed", ({ sandbox }) => {
  const file = compileSource(
    sandbox,
    "counts",
    `${map("HASH", "lengths", "__u64", 4)} ${map("HASH", "empty", "__u64", 4)} ${map("ARRAY", "slots", "__u64", 9)}
    __u64 packets, untouched = 5;
    SEC("xdp") int report(struct xdp_md *ctx) {
      __u32 length = ctx->data_end - ctx->data, slot = 7;
      packets++;
      bpf_map_update_elem(&lengths, &length, &packets, 0);
      bpf_map_update_elem(&slots, &slot, &packets, 0);
      return XDP_PASS;
    }`,
  );
  expect(sandbox.json(onPackets(file, 2))).toEqual([
    { map: "lengths", key: 47, value: 2 },
    { map: "slots", key: 7, value: 2 },
    { variable: "packets", value: 2 },
  ]);
  expect(sandbox.tsbpf(onPackets(file, 0)).stderr).toContain("no map or variable has changed");
  expect(sandbox.ok(onPackets(file, 2, "coverage"))).toMatch(/ 2\b.*packets\+\+;/);
});

test("slots are a histogram only if the source takes a log2", ({ sandbox }) => {
  const printed = (slotOf) =>
    sandbox.ok(
      onPackets(
        compileSource(
          sandbox,
          "sizes",
          `struct hist { __u32 slots[16]; } sizes;
          static __u32 ${slotOf}(__u32 n) { return n >= 32 ? 5 : n >> 4; }
          SEC("xdp") int report(struct xdp_md *ctx) {
            sizes.slots[${slotOf}(ctx->data_end - ctx->data) & 15]++; return XDP_PASS; }`,
        ),
        3,
      ),
    );
  expect(printed("log2_of")).toMatch(/32 -> 63 +: 3 +\|\*+\|/);
  expect(printed("class_of")).not.toContain("->");
});

test("an iterator is read, and the trace then ends", ({ sandbox }) => {
  const file = compileSource(
    sandbox,
    "tasks",
    `struct meta { void *seq; __u64 session, number; }; struct context { struct meta *meta; void *task; };
    SEC("iter/task") int list(struct context *ctx) {
      if (ctx->meta->number == 0) BPF_SEQ_PRINTF(ctx->meta->seq, "first\\n");
      return 0;
    }`,
  );
  expect(sandbox.ok(`trace ${file}`)).toBe("first\n");
});

test("a program whose target the kernel lacks is left out, unless it is the only one", ({
  sandbox,
}) => {
  const file = compileSource(
    sandbox,
    "some",
    `const volatile int pid; int ran;
    SEC("raw_tp/sys_enter") int here(void *ctx) { if (bpf_get_current_pid_tgid() >> 32 == pid) ran = 1; return 0; }
    SEC("raw_tp/no_such_place") int gone(void *ctx) { return 0; }
    SEC("tp_btf/nor_this") int typed(void *ctx) { return 0; }`,
  );
  const { status, stdout, stderr } = sandbox.tsbpf(`trace ${file} set pid=$pid -- true`);
  expect([status, stdout]).toEqual([0, "ran: 1\n"]);
  expect(stderr).toMatch(/'typed'.*nor_this.*left out\n.*'gone'.*no_such_place.*left out\n/);
  for (const only of ["gone", "typed"])
    expect(sandbox.tsbpf(`trace ${file} only ${only} -- true`).status).toBe(255);
});

test("a socket filter gets the packets of a device", ({ sandbox }) => {
  const file = compileSource(
    sandbox,
    "filter",
    `__u32 length; SEC("socket") int look(struct __sk_buff *skb) { length = skb->len; return 0; }`,
  );
  expect(sandbox.json(["trace", file, "attach", "look", "dev", "lo", ...send(1)])).toEqual([
    { variable: "length", value: 47 },
  ]);
});
