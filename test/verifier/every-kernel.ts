import { BpfObject, checkObject, readCoverage, runningKernelProfile } from "../../src/index";
import { expect, fixture, KERNEL, test } from "../support/harness";
import { countsOf, frame, markedLine, promisedCounts } from "./support";

const KINDS = {
  null_check: ["null_check", "the result of bpf_map_lookup_elem may be NULL"],
  nested: ["null_check", "the result of bpf_map_lookup_elem may be NULL"],
  in_global: ["null_check", "the result of bpf_map_lookup_elem may be NULL"],
  null_argument: ["null_check", "the result of bpf_ringbuf_reserve may be NULL"],
  number: ["not_a_pointer", "only a number"],
  stale: ["not_a_pointer", "before bpf_xdp_adjust_head"],
  null_path: ["null_check", "the result of bpf_map_lookup_elem is NULL on this path"],
  released: ["not_a_pointer", "used after bpf_ringbuf_submit"],
  past_options: ["packet_bounds", "needs 8 bytes more of the packet than the checks cover"],
  packet: ["packet_bounds", "needs 24 bytes of the packet, and the checks cover 14"],
  packet_unchecked: ["packet_bounds", "needs 13 bytes of the packet, and the checks cover 0"],
  map_value: ["map_value_bounds", "bytes 32 to 35 of a map value of 32 bytes"],
  off_by_one: ["map_value_bounds", "bytes 32 to 35 of a map value of 32 bytes"],
  record: ["memory_bounds", "bytes 0 to 7 of a buffer of 4 bytes"],
  stack: ["stack_bounds", "32 bytes at offset -16"],
  stack_index: ["stack_bounds", "the index can take the access outside"],
  length: ["stack_bounds", "65 bytes at offset -16"],
  unbounded: ["unbounded_index", "no upper bound for the index"],
  negative: ["negative_index", "the index may be negative"],
  leak: ["reference_leak", "the result of bpf_ringbuf_reserve is still held"],
  lock: ["lock_leak", "the spin lock is still held"],
  loop: ["endless_loop", "may never end"],
  deep: ["stack_size", "2 functions that call each other take 6"],
  complex: ["too_complex", "8193 branches"],
  helper: ["helper_not_allowed", "section 'xdp' may not call bpf_skb_pull_data"],
  gpl: ["gpl_only", "bpf_trace_printk is only for"],
  bad_return: ["return_value", "other than 0 or 1"],
  context: ["context_access", "may not write 4 bytes at offset 12"],
};

function expectDiagnosis(diagnosis, file, name, kind, words) {
  const { source, origin, message, hint } = diagnosis ?? {};
  expect
    .soft(
      { kind: diagnosis?.kind, message, source: source?.line, origin: origin?.line, hint },
      name,
    )
    .toEqual({
      kind,
      message: expect.stringContaining(words),
      source: markedLine(file, `${name}: fails`),
      origin: markedLine(file, `${name}: origin`),
      hint: expect.stringMatching(/^[A-Z].*\.$/),
    });
}

const refusalOf = (object, name) => object.verify({ only: [name] })[0].failure;

/** What must hold whatever the kernel's log looks like. */
export function verifierTests() {
  test("each kind of refusal is explained, with both lines", () => {
    const object = BpfObject.read(fixture("verifier/mistakes"));
    const found = {};
    for (const [name, [kind, words]] of Object.entries(KINDS)) {
      found[name] = refusalOf(object, name)?.diagnosis;
      expectDiagnosis(found[name], "mistakes", name, kind, words);
    }
    const lineOf = (mark) => markedLine("mistakes", mark);
    expect(found.nested.source.function).toBe("first_cell");
    expect(found.nested.calls).toMatchObject([
      { function: "nested", line: lineOf("nested: first call") },
      { function: "pass_on", line: lineOf("nested: second call") },
    ]);
    expect(found.in_global.calls).toMatchObject([{ line: lineOf("in_global: call") }]);
    expect(found.leak.branch.line).toBe(lineOf("leak: branch"));
    expect(found.loop.complaint).toMatch(/^infinite loop detected at insn \d+$/);
    expect(found.deep.frames).toEqual([
      { function: "deep", bytes: 320 },
      { function: "deep_inner", bytes: 304 },
    ]);
    expect(found.complex.hotspots[0].visits).toBe(8193);

    const unknown = refusalOf(object, "unknown").diagnosis;
    expect(unknown).toMatchObject({
      kind: "unknown",
      message: "frame pointer is read only",
      source: { line: lineOf("unknown: fails") },
      origin: undefined,
      hint: undefined,
    });
  });

  test("a kfunc that the program's type may not call is named", ({ skip }) => {
    skip(KERNEL === "5.10", "kfuncs came with Linux 5.13");
    const { diagnosis } = refusalOf(BpfObject.read(fixture("verifier/kfunc")), "kfunc");
    expectDiagnosis(diagnosis, "kfunc", "kfunc", "kfunc_not_allowed", "tcp_reno_ssthresh");
  });

  test("what this kernel lacks is foreseen, and named in the refusal", () => {
    const object = BpfObject.read(fixture("verifier/counted-more"));
    const [{ obstacles }] = checkObject(object, runningKernelProfile(), { only: ["callback"] });
    const { kind, message } = refusalOf(object, "callback")?.diagnosis ?? {};
    const lack = expect.stringContaining(
      "this kernel lacks the helper bpf_loop, which came with Linux 5.17",
    );
    expect([obstacles[0]?.message, kind, message]).toEqual(
      KERNEL === "5.10" ? [lack, "missing_feature", lack] : Array(3).fill(undefined),
    );
  });

  test("a function that takes no program which sleeps or changes its result is foreseen", () => {
    const object = BpfObject.read(fixture("verifier/marked"));
    const checks = checkObject(object, runningKernelProfile());
    const refusals = Object.fromEntries(object.verify().map((it) => [it.program, it.failure]));
    for (const { program, obstacles, doubts } of checks)
      if (refusals[program]) expect([...obstacles, ...doubts], program).toHaveLength(1);
      else expect(obstacles, program).toEqual([]);
    expect(refusals.unmarked.diagnosis.hint).toContain("on a security_ function");
    expect([refusals.hook, refusals.sleeps.diagnosis.kind]).toEqual([undefined, "sleepable"]);
  });

  test("uninitialised stack, which only a process without CAP_PERFMON is refused", ({
    sandbox,
  }) => {
    const verify = ["-j", "prog", "verify", fixture("verifier/mistakes"), "only", "uninitialised"];
    const { stdout } = sandbox.run([
      "setpriv",
      "--bounding-set=-perfmon,-sys_admin",
      ...sandbox.tsbpfCommand,
      ...verify,
    ]);
    const [{ diagnosis }] = JSON.parse(stdout);
    expectDiagnosis(
      diagnosis,
      "mistakes",
      "uninitialised",
      "uninitialised_stack",
      "32 bytes are read from the stack, and byte 4",
    );
  });

  test("counters keep a jump table, an exception and global functions working", ({ skip }) => {
    skip(KERNEL !== "newest", "only the newest guest is known to have jump tables");
    for (const [file, name, retval, blocks] of [
      ["jump-table", "jumps", 11, { total: 5, ran: 4 }],
      ["exception", "throws", 1007, { total: 4, ran: 3 }],
      ["calls", "nested", 125, { total: 7, ran: 7 }],
    ]) {
      using bpf = BpfObject.read(fixture(`load/${file}`)).load({ coverage: true, only: [name] });
      expect(bpf.program(name).run({ data: frame(60) }).retval).toBe(retval);
      expect.soft(readCoverage(bpf.program(name)).blocks, name).toEqual(blocks);
    }
  });

  costAndCoverageTests();
}

export function costAndCoverageTests() {
  test("the stack depth is that of the deepest chain, and the hotspots add up", () => {
    const [verdict] = BpfObject.read(fixture("verifier/costly")).verify({ hotspots: 100 });
    // The program has 16 bytes and a saved register. Its functions have 64 and 32, one after the other.
    expect(verdict.stackDepth).toBe(24 + 64);
    expect(verdict.hotspots.map(({ line }) => line).slice(0, 2)).toContain(
      markedLine("costly", "costliest"),
    );

    expect(verdict.hotspots.reduce((sum, it) => sum + it.visits, 0)).toBe(
      verdict.statistics.instructions,
    );
  });

  const LENGTHS = [60, 60, 61, 62, 63, 64, 99, 101, 200, 300];
  const runAll = (bpf, name) =>
    LENGTHS.map((it) => bpf.program(name).run({ data: frame(it) }).retval);

  test("coverage counts exactly what the inputs imply, and changes no result", () => {
    const object = BpfObject.read(fixture("verifier/counted"));
    using plain = object.load();
    using counted = object.load({ coverage: true });
    for (const name of ["sort", "crowded"])
      expect(runAll(counted, name)).toEqual(runAll(plain, name));
    const coverage = readCoverage(counted.program("sort"));
    expect(countsOf(coverage)).toMatchObject(promisedCounts("counted", "runs"));
    expect(coverage.functions.map(({ name, count }) => `${name} ${count}`)).toEqual([
      "classify 10",
      "unreached 0",
      "sort 10",
    ]);
    expect(readCoverage(counted.program("crowded")).blocks).toEqual({ total: 5, ran: 5 });

    expect(runAll(counted, "jump")).toEqual(runAll(plain, "jump"));
    const both = countsOf(readCoverage(counted.program("jump"), counted.program("sort")));
    expect(both[markedLine("counted", "after the tail call")]).toBe(6);
    for (const name of object.globals)
      expect(counted.getGlobal(name), name).toBe(plain.getGlobal(name));
  });

  test("coverage counts in a callback", ({ skip }) => {
    skip(KERNEL === "5.10", "bpf_loop came with Linux 5.17");
    using bpf = BpfObject.read(fixture("verifier/counted-more")).load({
      coverage: true,
      only: ["callback"],
    });
    expect(bpf.program("callback").run({ data: frame(60) }).retval).toBe(9);
    expect(bpf.getGlobal("total")).toBe(1n + 3n + 5n + 7n);
    expect(countsOf(readCoverage(bpf.program("callback")))).toMatchObject(
      promisedCounts("counted-more", "runs"),
    );
  });

  test("a refusal that only the counters cause is named so, and they hide none", ({ skip }) => {
    const object = BpfObject.read(fixture("verifier/counted-more"));
    const [full, unset] = object.verify({ only: ["full", "unset"], coverage: true });
    expect(unset.failure.message).toMatch(/^program 'unset' was refused: R0 !read_ok/);
    expect(refusalOf(object, "full")).toBeUndefined();
    skip(KERNEL === "host" && !full.failure, "this kernel allows over 512 bytes of stack");
    expect(full.failure.message).toMatch(
      /^program 'full' was refused only with coverage counters: .*stack/,
    );
  });
}
