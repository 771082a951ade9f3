import { BpfObject } from "../../src/index";
import { tracedBuffers } from "../../src/trace/buffers";
import { compileSource } from "../support/fixtures";
import { expect, test } from "../support/harness";
import { onPackets } from "./support";

const RING = `struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } ring SEC(".maps");`;
const PERF = `struct { __uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY); __uint(key_size, 4); __uint(value_size, 4); } perf SEC(".maps");`;
const object = (sandbox, declarations, body) =>
  compileSource(
    sandbox,
    "object",
    `${declarations}\nSEC("xdp") int report(struct xdp_md *ctx) {\n${body}\nreturn XDP_PASS; }`,
  );

test("each record of a buffer has its own type, by its size or by its constants", ({ sandbox }) => {
  const file = object(
    sandbox,
    `${RING} struct opened { __u32 kind, fd; }; struct closed { __u32 kind, error; }; struct wrote { __u64 at, bytes; };`,
    `struct opened first = { 1, 3 };
    bpf_ringbuf_output(&ring, &first, sizeof(first), 0);
    struct closed *second = bpf_ringbuf_reserve(&ring, sizeof(*second), 0);
    if (!second) return XDP_PASS;
    second->kind = 2, second->error = 9;
    bpf_ringbuf_submit(second, 0);
    struct wrote third = { 1, 5 };
    bpf_ringbuf_output(&ring, &third, sizeof(third), 0);`,
  );
  expect(sandbox.ok(onPackets(file, 1))).toBe(
    "ring opened: kind=1 fd=3\nring closed: kind=2 error=9\nring wrote: at=1 bytes=5\n",
  );
  expect(sandbox.json(onPackets(file, 1, "where 'error == 9'"))).toEqual([
    { map: "ring", type: "closed", value: { kind: 2, error: 9 } },
  ]);
});

test("two types that nothing tells apart are bytes", ({ sandbox }) => {
  const file = object(
    sandbox,
    `${RING} struct a { __u32 x; }; struct b { __u32 y; };`,
    `struct a first = { ctx->ingress_ifindex };
    bpf_ringbuf_output(&ring, &first, sizeof(first), 0);
    struct b second = { ctx->ingress_ifindex + 1 };
    bpf_ringbuf_output(&ring, &second, sizeof(second), 0);`,
  );
  expect(sandbox.ok(onPackets(file, 1))).toBe("ring: 01000000\nring: 02000000\n");
});

test("a map's key of the record's size is not its type, with or without DWARF", ({ sandbox }) => {
  const file = object(
    sandbox,
    `${RING} struct key { __u32 pid, tid; }; struct event { __u64 delay; };
    struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 1); __type(key, struct key); __type(value, int); } starts SEC(".maps");`,
    `struct key key = {}; bpf_map_delete_elem(&starts, &key);
    struct event e = { 7 };
    bpf_ringbuf_output(&ring, &e, 8, 0);`,
  );
  expect(sandbox.json(onPackets(file, 1))).toEqual([{ map: "ring", value: { delay: 7 } }]);
  sandbox.sh(`llvm-strip-19 -g ${file}`);
  expect(sandbox.json(onPackets(file, 1))).toEqual([{ map: "ring", bytes: "0700000000000000" }]);
});

test("a record that is put together in a dynptr takes no other variable's type", ({ sandbox }) => {
  const file = object(
    sandbox,
    `${RING} struct settings { __u32 length; char pattern[8]; } all = { 4 };`,
    `struct settings *settings = &all; struct bpf_dynptr record; __u32 length = settings->length;
    bpf_ringbuf_reserve_dynptr(&ring, length, 0, &record);
    bpf_dynptr_write(&record, 0, &length, 4, 0);
    bpf_ringbuf_submit_dynptr(&record, 0);`,
  );
  expect(sandbox.ok(onPackets(file, 1))).toBe("ring: 04000000\n");
});

test.for([
  ["e = bpf_ringbuf_reserve(&ring, sizeof(*e), 0)", "if (e) bpf_ringbuf_submit(e, 0)"],
  [
    "struct bpf_dynptr it; bpf_ringbuf_reserve_dynptr(&ring, sizeof(*e), 0, &it); e = bpf_dynptr_data(&it, 0, 16)",
    "bpf_ringbuf_submit_dynptr(&it, 0)",
  ],
])(
  "what is left unwritten after %s is zero, and not an earlier record",
  ([reserve, submit], { sandbox }) => {
    const file = object(
      sandbox,
      `${RING} struct event { __u64 number, rare; char pad[1000]; }; __u64 runs;`,
      `struct event *e;
    ${reserve};
    if (e && (e->number = runs++) < 3) e->rare = 77;
    ${submit};`,
    );
    const slowly = "for i in {1..12}; do echo > /dev/udp/127.0.0.1/9; sleep 0.02; done; true";
    const values = sandbox
      .json([...onPackets(file, 0).slice(0, -3), "bash", "-c", slowly])
      .flatMap(({ value }) => value ?? []);
    expect(values.length).toBeGreaterThan(6);
    expect(values.map(({ rare }) => rare)).toEqual(
      values.map(({ number }) => (number < 3 ? 77 : 0)),
    );
  },
);

test("only the arm that an enum names is shown", ({ sandbox }) => {
  const file = object(
    sandbox,
    `${RING} enum op { OP_MOUNT, OP_MOVE_MOUNT };
    struct event { enum op op; union { struct { __u32 flags; } mount; struct { __u32 fd; } move_mount; }; };`,
    "struct event e = { OP_MOVE_MOUNT, .move_mount = { 4 } }; bpf_ringbuf_output(&ring, &e, sizeof(e), 0);",
  );
  expect(sandbox.json(onPackets(file, 1, "where 'move_mount.fd == 4'"))[0].value).toEqual({
    op: "OP_MOVE_MOUNT",
    mount: {},
    move_mount: { fd: 4 },
  });
});

test.for([
  ["sk->skc_dport", 443],
  ["__builtin_bswap16(sk->skc_dport)", 0xbb01],
])("a port that is written as %s has its true value", ([port, expected], { sandbox }) => {
  const file = object(
    sandbox,
    `${RING} struct event { __u16 dport; };
    struct sock_common { __be16 skc_dport; } __attribute__((preserve_access_index));`,
    `struct sock_common *sk = (void *)ctx; struct event e = { ${port} }; bpf_ringbuf_output(&ring, &e, sizeof(e), 0);`,
  );
  const traced = BpfObject.read(file);
  const [{ view }] = tracedBuffers(traced, traced.spec.programs, {});
  expect(view.read(Buffer.of(1, 0xbb))).toEqual({ dport: expected });
});

test("a record may end within a long array that a number follows", ({ sandbox }) => {
  const file = object(
    sandbox,
    `${PERF} struct event { __u32 len; __u8 buf[2048]; int late; } event = { 2, { 1, 2, 3, 4 } };`,
    "bpf_perf_event_output(ctx, &perf, BPF_F_CURRENT_CPU, &event, 4 + (event.len & 31));",
  );
  expect(sandbox.json(onPackets(file, 1))[0].value).toEqual({ len: 2, buf: [1, 2] });
  expect(sandbox.ok(onPackets(file, 1))).toMatch(/^ *len +buf\n +2 +\[1,2\]\n$/);
});

test("a perf sample ends where its own length says, and not with the padding", ({ sandbox }) => {
  const file = object(
    sandbox,
    `${PERF} struct event { __u32 len; __u8 data[32]; } event = { 2, { 1, 2, 3, 4 } };`,
    "bpf_perf_event_output(ctx, &perf, BPF_F_CURRENT_CPU, &event, 4 + (event.len & 31));",
  );
  expect(sandbox.json(onPackets(file, 1))[0].value).toEqual({ len: 2, data: [1, 2] });
});

test.for([
  ["on the stack", "struct first a = { 1, n }; SEND(&a);", "struct second b = { 2, n }; SEND(&b);"],
  [
    "in scratch memory",
    "struct whole *a = heap; a->kind = 1; SEND(a);",
    "struct second *b = heap; b->kind = 2; b->code = n; SEND(b);",
  ],
])(
  "of two calls that the compiler merges, neither takes the other's type %s",
  ([, one, other], { sandbox }) => {
    const file = object(
      sandbox,
      `${RING} struct first { int kind, fd; }; struct second { int kind, code; }; struct whole { int kind, pid; char path[8]; };
    struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, struct whole); } scratch SEC(".maps");
    int n;
    #define SEND(it) bpf_ringbuf_output(&ring, it, sizeof(*it), 0)`,
      `int zero = 0; void *heap = bpf_map_lookup_elem(&scratch, &zero); if (!heap) return 2;
    if (++n & 1) { ${one} }
    else { ${other} }`,
    );
    const [first, second] = sandbox.json(onPackets(file, 2));
    expect(first.value ?? {}).not.toHaveProperty("code");
    expect(second.value ?? second.bytes).toBeOneOf([{ kind: 2, code: 2 }, "0200000002000000"]);
  },
);
