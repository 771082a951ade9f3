// kernels: host 6.18

import { readFileSync } from "node:fs";
import { BpfObject } from "../../src/index";
import { compileSource } from "../support/fixtures";
import { expect, fixture, KERNEL, test } from "../support/harness";
import { ROOT } from "../support/paths";

const SOURCE = readFileSync(`${ROOT}/test/fixtures/verifier/mended.h`, "utf8");

test("each mistake gets its kind and its hint, and the program that follows the hint loads", () => {
  const [wrong, mended] = ["unmended", "mended"].map((name) => {
    const reports = BpfObject.read(fixture(`verifier/${name}`)).verify();
    return new Map(reports.map((it) => [it.program, it.failure]));
  });
  const promised = [...SOURCE.matchAll(/^\/\/ (\w+): (.*)\nSEC.* (\w+)\((?:void|struct|__u64) /gm)];
  expect(promised).toHaveLength(wrong.size);
  for (const [, kind, words, name] of promised) {
    // A later verifier accepts more.
    if (KERNEL === "host" && !wrong.get(name)) continue;
    const { kind: found, hint, complaint } = wrong.get(name)?.diagnosis ?? {};
    expect
      .soft({ kind: found, hint }, `${name}: ${complaint}`)
      .toEqual({ kind, hint: expect.stringContaining(words) });
    expect.soft(mended.get(name)?.message, name).toBeUndefined();
  }
});

test.for([
  [
    "Compile with -O2",
    "static int value, *at = &value; if (ctx) value++; return *at;",
    "-O0",
    "-O2",
  ],
  ["Compile with -g", "return bpf_loop(2, step, 0, 0);", "-g0", "-g"],
  [
    "Zero the whole variable first",
    "char key[32]; __builtin_memset(key, 0, N); return bpf_skb_store_bytes(ctx, 0, key, 32, 0);",
    "-DN=4",
    "-DN=32",
  ],
])(
  "a program that is built as the hint says loads: %s",
  ([words, body, ...flags], { sandbox, skip }) => {
    skip(KERNEL !== "host", "a compiler is too slow in a guest");
    const source = `static long step(__u64 index, void *unused) { return 0; } SEC("tc") int one(void *ctx) { ${body} }`;
    const without = words.startsWith("Zero")
      ? ["setpriv", "--bounding-set=-perfmon,-sys_admin"]
      : [];
    const [wrong, mended] = flags.map((flag, index) => {
      const object = compileSource(sandbox, `built${index}`, source, ["-w", flag]);
      return JSON.parse(
        sandbox.run([...without, ...sandbox.tsbpfCommand, "-j", "prog", "verify", object]).stdout,
      )[0];
    });
    expect([wrong.diagnosis?.hint, mended.verdict]).toEqual([
      expect.stringContaining(words),
      "accepted",
    ]);
  },
);

test("a loop that only privilege allows loads unrolled, or with CAP_BPF", ({ sandbox, skip }) => {
  skip(KERNEL === "host", "only a guest may let every user load programs");
  sandbox.sh("echo 0 > /proc/sys/kernel/unprivileged_bpf_disabled");
  const hints = (capabilities) => {
    const command = [...sandbox.tsbpfCommand, "-j", "prog", "verify", fixture("verifier/loops")];
    const { stdout } = sandbox.run(["setpriv", `--bounding-set=${capabilities}`, ...command]);
    return JSON.parse(stdout).map((it) => it.diagnosis?.hint ?? it.verdict);
  };
  expect(hints("-all")).toEqual([expect.stringContaining("Unroll the loop"), "accepted"]);
  expect(hints("-all,+bpf")).toEqual(["accepted", "accepted"]);
});

test("a tree without its tag costs an object its types, and the hints say so", ({
  sandbox,
  skip,
}) => {
  skip(KERNEL !== "host", "a compiler is too slow in a guest");
  const source = `struct leaf { struct bpf_rb_node node; } *no_leaf;
    struct forest { struct bpf_spin_lock lock; struct bpf_rb_root root TAG; };
    struct { __uint(type, 2); __uint(max_entries, 1); __type(key, int); __type(value, struct forest); } trees SEC(".maps");
    static long step(__u64 index, void *unused) { return 0; }
    SEC("tc") int looping(void *ctx) { return bpf_loop(2, step, 0, 0); }
    SEC("tc") int locking(void *ctx) {
      struct forest *it = bpf_map_lookup_elem(&trees, &(int){0});
      if (it) { bpf_spin_lock(&it->lock); bpf_spin_unlock(&it->lock); }
      return 0;
    }`;
  const hints = (tag) =>
    BpfObject.read(compileSource(sandbox, "tree", source, [`-DTAG=${tag}`]))
      .verify()
      .map(({ failure }) => failure?.diagnosis?.hint ?? failure?.message);
  expect(hints("")).toEqual(Array(2).fill(expect.stringContaining("needs __contains")));
  expect(hints('__attribute__((btf_decl_tag("contains:leaf:node")))')).toEqual([
    undefined,
    undefined,
  ]);
});
