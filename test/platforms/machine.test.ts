// kernels: arm64

import { readFileSync } from "node:fs";
import { pageSize } from "../../native-shims/libc";
import { BpfObject, Profiler } from "../../src/index";
import { BPFFS, expect, fixture, test } from "../support/harness";

test("the guest is arm64 with pages of 16 KiB", () => {
  expect([process.arch, pageSize()]).toEqual(["arm64", 16384]);
});

test("prog dump jited finds the instructions that objdump finds", ({ sandbox }) => {
  sandbox.bpftoolOk(`prog loadall ${fixture("calls")} ${BPFFS}`);
  const input = ["opcodes", "file image"].map(
    (it) => `prog dump jited pinned ${BPFFS}/calls ${it}`,
  );
  const [{ output }] = sandbox.json("batch file -", { input: input.join("\n") });
  const insns = output.flatMap((it) => it.insns);
  expect(Buffer.from(insns.flatMap((it) => it.opcodes))).toEqual(
    readFileSync(sandbox.file("image")),
  );
  const listing = sandbox.sh("objdump -Dzw -b binary -m aarch64 image");
  const theirs = [...listing.matchAll(/^ *\w+:\t\w{8} \t(\S+)/gm)].map(
    ([, operation]) => operation,
  );
  expect(theirs.length).toBeGreaterThan(50);
  // The two spell some conditions and aliases differently, and the data after a function is no code.
  const plain = (operation) =>
    operation
      .replace(/^mov[kzn]?$/, "mov")
      .replace("b.hs", "b.cs")
      .replace("b.lo", "b.cc");
  const pairs = theirs
    .map((it, i) => [plain(insns[i].operation), plain(it)])
    .filter(([, it]) => !/^(\.inst|udf)/.test(it));
  expect(insns).toHaveLength(theirs.length);
  expect(pairs.filter(([a, b]) => a !== b)).toEqual([]);
});

test("prog profile counts cycles and instructions", ({ sandbox }) => {
  using bpf = BpfObject.read(fixture("verdicts")).load({ only: ["spin"] });
  const program = bpf.program("spin");
  const counted = (repeat) => {
    using profiler = new Profiler(program, ["cycles", "instructions"]);
    program.run({ data: Buffer.alloc(64), repeat });
    return profiler.read();
  };
  const [few, many] = [counted(10), counted(100)];
  for (const [i, { run_cnt, value }] of many.entries()) {
    expect([few[i].run_cnt, run_cnt]).toEqual([10n, 100n]);
    expect(Number(value) / Number(few[i].value)).toSatisfy((ratio) => ratio > 5 && ratio < 20);
  }
  expect(sandbox.ok(`prog profile id ${program.info().id} duration 0 cycles instructions`)).toMatch(
    /0 cycles .*\n +0 instructions/,
  );
});
