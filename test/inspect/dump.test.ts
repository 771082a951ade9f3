import { readFileSync, statSync } from "node:fs";
import { BPFFS, compare, compareAllFormats, describe, expect, test } from "../support/harness";
import { batchOf, load } from "./support";

/** The rows of text that Graphviz draws for a graph, which it must take without complaint. */
function drawn(sandbox, graph) {
  const { status, stdout, stderr } = sandbox.run(["dot", "-Tjson"], { input: graph });
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  const nodes = JSON.parse(stdout).objects;
  return nodes.flatMap((node) => node._ldraw_ ?? []).flatMap((step) => step.text ?? []);
}

describe("prog dump xlated", () => {
  test("spells version 4 and atomics as bpftool does", ({ sandbox }) => {
    const program = load(sandbox, "instructions");
    const [version4, atomics] = ["version_4", "atomics"].map(
      (name) => compare(sandbox, `prog dump xlated ${program(name)} opcodes`).stdout,
    );
    expect(version4).toMatch(/bswap64.*s\/=.*\(s16\).*gotol.*__percpu/s);
    expect(atomics).toMatch(/lock .*fetch_add.*_xchg.*_cmpxchg/s);
  });

  test("names subprograms, callbacks and helpers in every format", ({ sandbox }) => {
    const program = load(sandbox, "calls");
    const [plain] = compareAllFormats(sandbox, `p d x ${program("calls")} op li`);
    expect(plain.stdout).toMatch(/call pc\+\d+#bpf_prog_\w{16}_twice\n/);
    expect(plain.stdout).toContain("call bpf_user_rnd_u32#");
    expect(plain.stdout).toContain("\nint twice(int value):\n");
  });

  test("lists a long program, most of it repeats, as bpftool does", ({ sandbox }) => {
    const args = `prog dump xlated ${load(sandbox, "long-program")("long_program")}`;
    sandbox.sh(`$TSBPF ${args} > ours; $BPFTOOL ${args} > theirs`);
    expect(statSync(sandbox.file("ours")).size).toBeGreaterThan(1_000_000);
    expect(sandbox.sh("diff theirs ours | head -20 || true")).toBe("");
  });

  test("heads each of several programs, and refuses to draw or save them", ({ sandbox }) => {
    load(sandbox, "awkward-source", "one");
    load(sandbox, "awkward-source", "two");
    const select = (text) => text.replaceAll("\x1b", "\\x1b").replaceAll("\x07", "\\x07");
    const { stdout } = compare(sandbox, "prog dump xlated name awkward", { select });
    expect(stdout.match(/^\d+: xdp {2}name awkward /gm)).toHaveLength(2);
    expect(stdout).not.toContain("\x1b");
    const listed = sandbox.json("prog dump xlated name awkward");
    expect(listed.map((it) => Object.keys(it).join())).toEqual(
      Array(2).fill("id,type,name,tag,gpl_compatible,insns"),
    );
    expect(listed[0].insns.some(({ src }) => src?.includes("\x1b[31m"))).toBe(true);
    compare(sandbox, "prog dump xlated name awkward visual");
    compare(sandbox, "prog dump xlated name awkward file out");
  });

  test("lists instructions as lines and as a table", ({ sandbox }) => {
    const args = `prog dump xlated ${load(sandbox, "basic")("drop")}`;
    const lines = sandbox.ok(`--ndjson ${args}`).trim().split("\n");
    expect(lines.map((line) => JSON.parse(line))).toEqual(sandbox.bpftoolJson(args));
    expect(sandbox.ok(`--table ${args}`)).toMatch(/^ +0 +\(b.\) .0 = 1 +return XDP_DROP;$/m);
  });
});

test.for(["xlated", "jited"])("prog dump %s file saves a private copy", (kind, { sandbox }) => {
  const program = load(sandbox, "calls")("calls");
  expect(sandbox.json(`prog dump ${kind} ${program} file ours`)).toBe(null);
  const saved = readFileSync(sandbox.file("ours"));
  expect(saved).toHaveLength(sandbox.bpftoolJson(`prog show ${program}`)[`bytes_${kind}`]);
  expect(statSync(sandbox.file("ours")).mode & 0o777).toBe(0o600);
  // A bpftool without a disassembler refuses `jited` in any form.
  if (
    sandbox.bpftool(`prog dump ${kind} ${program} file theirs`).status === 0 ||
    kind === "xlated"
  ) {
    expect(saved).toEqual(readFileSync(sandbox.file("theirs")));
  }
});

test("prog dump refuses bad arguments in bpftool's words", ({ sandbox }) => {
  const program = load(sandbox, "basic")("drop");
  const endings = ["file", "file x opcodes", "file no/such", "file /dev/full", "what"];
  const lines = [
    "",
    "source",
    "xlated id",
    "xlated id 0",
    ...endings.map((it) => `x ${program} ${it}`),
  ];
  for (const line of lines) expect(compare(sandbox, `prog dump ${line}`).status).toBe(255);
  compare(sandbox, `-j prog dump xlated ${program} visual`);
});

describe("prog dump xlated visual", () => {
  test("is drawn by Graphviz with the source's characters as text", ({ sandbox }) => {
    const program = load(sandbox, "awkward-source")("awkward");
    const rows = drawn(sandbox, sandbox.ok(`prog dump xlated ${program} visual linum opcodes`));
    const endings = [
      String.raw`> 3) /* "{a|b}" <c> \l \" é 漢 */`,
      String.raw`/* \x1b[31m red \x07 "]; injected [label="x */`,
    ];
    for (const ending of endings)
      expect(rows.filter((row) => row.endsWith(ending))).not.toEqual([]);
  });

  test("shows each function's own source, and long names in full", ({ sandbox }) => {
    const graph = sandbox.ok(`prog dump xlated ${load(sandbox, "calls")("calls")} visual`);
    const clusters = graph.split("subgraph ").slice(1);
    expect(clusters).toHaveLength(4);
    const twice = clusters.find((it) => it.includes("; int twice(int value):"));
    expect(twice).toContain(String.raw`return\ value\ *\ 2;`);
    expect(twice).not.toContain("ingress_ifindex");
    expect(drawn(sandbox, graph).join("\n")).toMatch(/call pc\S+_for_a_short_label$/m);
  });

  test("leads the edge of a gotol to its target", ({ sandbox }) => {
    const graph = sandbox.ok(
      `prog dump xlated ${load(sandbox, "instructions")("version_4")} visual`,
    );
    const nodes = graph.split("\n\n");
    const name = (node) => /\t(\w+) \[shape/.exec(node)[1];
    const from = nodes.find((it) => it.includes("gotol pc+1"));
    const index = Number(/(\d+): \(06\) gotol/.exec(from)[1]);
    const to = nodes.find((it) => it.includes(`\n${index + 2}: `));
    expect(graph.match(new RegExp(`${name(from)}:s -> \\w+`, "g"))).toEqual([
      `${name(from)}:s -> ${name(to)}`,
    ]);
  });
});

describe("prog dump jited", () => {
  test("finds the instructions and call targets that objdump finds", ({ sandbox }) => {
    const programs = [
      load(sandbox, "calls")("calls"),
      ...["version_4", "atomics"].map(load(sandbox, "instructions")),
    ];
    const dumps = sandbox.json(
      batchOf(
        sandbox,
        programs.map((it) => `prog dump jited ${it} opcodes`),
      ),
    );
    sandbox.ok(
      batchOf(
        sandbox,
        programs.map((it, i) => `prog dump jited ${it} file image${i}`),
      ),
    );
    const symbols = readFileSync("/proc/kallsyms", "utf8")
      .split("\n")
      .filter((it) => it.endsWith("[bpf]"));
    let calls = 0;
    for (const [i, { output: functions }] of dumps.entries()) {
      const image = readFileSync(sandbox.file(`image${i}`));
      const parts = functions.map(({ insns }) => Buffer.from(insns.flatMap((it) => it.opcodes)));
      expect(Buffer.concat(parts)).toEqual(image);
      for (const [number, { name, insns }] of functions.entries()) {
        const address = BigInt(`0x${symbols.findLast((it) => it.includes(name)).slice(0, 16)}`);
        sandbox.file("part", parts[number]);
        const listing = sandbox.sh(
          `objdump -Dzw -b binary -m i386:x86-64 --adjust-vma=${address} part`,
        );
        const theirs = [...listing.matchAll(/^(\w{16}):\t[^\t]*\t(?:call +(0x\w+))?/gm)];
        calls += theirs.filter(([, , target]) => target).length;
        expect(
          insns.map((it) => [
            address + BigInt(it.pc),
            it.operation === "callq" ? it.operands[0] : undefined,
          ]),
        ).toEqual(theirs.map(([, at, target]) => [BigInt(`0x${at}`), target]));
      }
    }
    // A kernel may inline the calls of helpers, but not those of subprograms.
    expect(calls).toBeGreaterThan(2);
  });

  test("shows functions, source lines and callees by name, in AT&T syntax", ({ sandbox }) => {
    const program = load(sandbox, "calls")("calls");
    const text = sandbox.ok(`prog dump jited ${program} linum`);
    expect(text).toMatch(/^int twice\(int value\):\nbpf_prog_\w{16}_twice:\n/m);
    expect(text).toMatch(/^ +\w+:\tmovq\t%rsp, %rbp$/m);
    expect(text).toMatch(/\tcallq\t0xffff\w{12} <bpf_user_rnd_u32>$/m);
    const sources = (dump) => dump.match(/^; .*/gm);
    expect(sources(text)).toEqual(sources(sandbox.bpftoolOk(`prog dump xlated ${program} linum`)));
    const [{ insns }] = sandbox.json(`prog dump jited ${program}`);
    expect(insns).toContainEqual(expect.objectContaining({ operation: "leave", operands: [null] }));
  });

  test("is the only command that loads the disassembler", ({ sandbox }) => {
    load(sandbox, "basic");
    const opened = (kind) =>
      sandbox.sh(
        `strace -f -e trace=openat $TSBPF prog dump ${kind} pinned ${BPFFS}/basic/drop 2>&1`,
      );
    expect(opened("jited")).toContain("capstone.wasm");
    expect(opened("xlated")).not.toContain("capstone");
  });
});
