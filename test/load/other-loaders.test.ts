// Objects that no current libbpf loads.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test } from "../support/harness";

const DEFINITIONS = `struct iproute2_map { __u32 type, key, value, entries, flags, id, pinning, inner_id, inner_index; };
  struct aya_map { __u32 type, key, value, entries, flags, id, pinning; };`;
const COUNT = `SEC("classifier") int count(void *ctx) { int key = 0, *n = bpf_map_lookup_elem(&hits, &key); return n ? ++*n : 0; }`;

function run(sandbox, pin) {
  return sandbox.bpftoolJson(`prog run pinned ${BPFFS}/${pin} data_in -`, {
    input: Buffer.alloc(64),
  }).retval;
}

test.for([
  ["iproute2_map", 2, () => "tc/globals/hits"],
  ["iproute2_map", 1, (bytes) => `tc/${createHash("sha1").update(bytes).digest("hex")}/hits`],
  ["aya_map", 1, () => "hits"],
])(
  "two loads share a %s with pinning %i, where its own loader pins it",
  ([layout, pinning, place], { sandbox }) => {
    const object = compileSource(
      sandbox,
      "shared",
      `${DEFINITIONS}
    struct ${layout} hits SEC("maps") = { BPF_MAP_TYPE_ARRAY, 4, 4, 1, .pinning = ${pinning} }; ${COUNT}`,
    );
    for (const name of ["a", "b"]) sandbox.ok(`prog load ${object} ${BPFFS}/${name}`);
    expect([run(sandbox, "a"), run(sandbox, "b")]).toEqual([1, 2]);
    expect(sandbox.pins()).toContain(place(readFileSync(object)));
  },
);

test("iproute2's tail calls, inner maps and annotated types", ({ sandbox }) => {
  const object = compileSource(
    sandbox,
    "nested",
    `${DEFINITIONS}
    struct iproute2_map outer SEC("maps") = { BPF_MAP_TYPE_ARRAY_OF_MAPS, 4, 4, 4, .inner_id = 7 };
    struct iproute2_map inner SEC("maps") = { BPF_MAP_TYPE_ARRAY, 4, 4, 1, .id = 7, .inner_index = 2 };
    struct iproute2_map calls SEC("maps") = { BPF_MAP_TYPE_PROG_ARRAY, 4, 4, 4, .id = 0x10 };
    struct ____btf_map_inner { int key; int value; } ____btf_map_inner SEC(".maps.inner");
    SEC("0x10/3") int second(void *ctx) {
      int slot = 2, key = 0, *value; void *map = bpf_map_lookup_elem(&outer, &slot);
      return map && (value = bpf_map_lookup_elem(map, &key)) ? *value : 1;
    }
    SEC("classifier") int first(void *ctx) { bpf_tail_call(ctx, &calls, 3); return 11; }`,
  );
  sandbox.ok(`prog load ${object} ${BPFFS}/first pinmaps ${BPFFS}/m`);
  sandbox.ok(`map update pinned ${BPFFS}/m/inner key json 0 value json 77`);
  expect(sandbox.bpftoolJson(`prog show pinned ${BPFFS}/first`).name).toBe("first");
  expect(run(sandbox, "first")).toBe(77);
});

test("an object without a license is told so, and can be given one", ({ sandbox }) => {
  const licensed = compileSource(
    sandbox,
    "gpl",
    `SEC("xdp") int entry(void *ctx) { return !bpf_get_current_task(); }`,
    ["-g0"],
  );
  sandbox.sh(`llvm-objcopy-19 -R license ${licensed} bare.o`);
  expect(sandbox.tsbpf(`prog load bare.o ${BPFFS}/p`).stderr).toMatch(
    /no license section.*'license GPL'/,
  );
  sandbox.ok(`prog load bare.o ${BPFFS}/p license GPL`);
  expect(sandbox.tsbpf(`prog load gpl.o ${BPFFS}/q license GPL`).stderr).toContain(
    "states its own license",
  );
});

test("functions and variables in sections of their own", ({ sandbox }) => {
  const text = `int base = 30; static __noinline int add(int n) { return n + base; } __noinline int twice(int n) { return add(n) + n; }
    SEC("xdp") int entry(void *ctx) { volatile int n = 6; return twice(n); }`;
  sandbox.ok(
    `prog load ${compileSource(sandbox, "split", text, ["-ffunction-sections", "-fdata-sections"])} ${BPFFS}/p`,
  );
  expect(run(sandbox, "p")).toBe(42);
});

test("without a kernel configuration, a weak option reads 0 and a strong one is named", ({
  sandbox,
}) => {
  sandbox.sh("mount -t tmpfs none /boot");
  const load = (name, attribute) => {
    const object = compileSource(
      sandbox,
      name,
      `extern unsigned CONFIG_HZ __kconfig ${attribute};
      SEC("xdp") int entry(void *ctx) { return CONFIG_HZ + 1; }`,
    );
    const hidden = [
      "strace",
      "-o",
      "/dev/null",
      "-P",
      "/proc/config.gz",
      "-e",
      "inject=all:error=ENOENT",
    ];
    return sandbox.run([
      ...hidden,
      ...sandbox.tsbpfCommand,
      "prog",
      "load",
      object,
      `${BPFFS}/${name}`,
    ]).stderr;
  };
  expect(load("weak", "__weak")).toContain("tsbpf: CONFIG_HZ reads as 0");
  expect(run(sandbox, "weak")).toBe(1);
  expect(load("strong", "")).toMatch(
    /CONFIG_HZ needs .*neither \/boot\/config-\S+ nor \/proc\/config.gz/,
  );
});

test("gen skeleton gives a big-endian object bpftool's members", ({ sandbox }) => {
  const object = compileSource(
    sandbox,
    "big",
    `int total = 1; const volatile short limit = 2;
    struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } hits SEC(".maps");
    static __noinline int add(int n) { return total += n + limit; }
    SEC("xdp") int entry(void *ctx) { return add(bpf_get_prandom_u32()); } ${COUNT}`,
    ["--target=bpfeb"],
  );
  const members = (header) =>
    header
      .match(/^\t\t(struct bpf_\w+ \*\w+|int total|.*short limit);/gm)
      .map((it) => it.replace("const ", "").replace("volatile ", ""))
      .sort();
  for (const command of ["skeleton", "subskeleton"])
    expect(sandbox.tsbpf(`gen ${command} ${object}`).status).toBe(0);
  expect(members(sandbox.ok(`gen skeleton ${object}`))).toEqual(
    members(sandbox.bpftoolOk(`gen skeleton ${object}`)),
  );
});
