import {
  BpfObject,
  compareWithBaseline,
  FormatError,
  readBaseline,
  reportEntry,
} from "../../src/index";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, fixture, test } from "../support/harness";
import { markedLine } from "./support";

const costly = () => fixture("verifier/costly");

/** A program whose cost on every kernel grows with `steps`, and which is refused at 3. */
const GROWING = `const volatile int steps = 1;
SEC("xdp") int grow(struct xdp_md *ctx) {
	if (steps == 3) ctx->ingress_ifindex = 0;
	if (steps == 2) asm volatile(".rept 100; r0 = 0; .endr" ::: "r0");
	asm volatile(".rept 200; r0 = 0; .endr" ::: "r0");
	return XDP_PASS;
}`;

test("sizes are those of the loaded program, in JSON and in CSV", ({ sandbox }) => {
  const [record] = sandbox.json(`prog verify ${costly()}`);
  sandbox.bpftoolOk(`prog load ${costly()} ${BPFFS}/p`);
  const listing = sandbox.sh(`llvm-size-19 -A ${costly()}`);
  const bytes = ["xdp", "\\.text"].map((it) =>
    Number(new RegExp(`^${it} +(\\d+)`, "m").exec(listing)[1]),
  );
  expect(record).toMatchObject({
    size: (bytes[0] + bytes[1]) / 8,
    jit_size: sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p`).bytes_jited,
    stack_depth: 88,
  });
  const [titles, row] = sandbox.ok(`--csv prog verify ${costly()}`).replaceAll('"', "").split("\n");
  expect(titles).toBe("FILE,PROGRAM,VERDICT,INSNS,STATES,PEAK,TIME(us),STACK,SIZE,JIT");
  expect(row.split(",").slice(-3).map(Number)).toEqual([88, record.size, record.jit_size]);
});

test("set and resize apply to the objects that have the name", ({ sandbox }) => {
  const both = `-j prog verify ${fixture("basic")} ${costly()}`;
  const verdicts = (words) =>
    JSON.parse(sandbox.tsbpf(`${both} ${words}`).stdout).map((it) => it.verdict);
  expect(verdicts("set rounds=13")).toEqual(["accepted", "accepted", "refused"]);
  expect(verdicts("resize cells 0")).toEqual(["accepted", "accepted", "refused"]);
  expect(sandbox.tsbpf(`${both} resize nowhere 1`).stdout).toContain("no map 'nowhere'");
});

test("hotspots lists the costliest lines first", ({ sandbox }) => {
  const object = compileSource(sandbox, "growing", GROWING);
  const [{ hotspots }] = sandbox.json(`prog verify ${object} set steps=2 hotspots 2`);
  expect(hotspots.map(({ line }) => line)).toEqual([6, 5]);
  expect(hotspots[0].visits).toBe(200);
  expect(sandbox.ok(`prog verify ${costly()} hotspots 2`)).toMatch(
    new RegExp(
      `^FILE +PROGRAM +VISITS +LINE +SOURCE\n[^]*costly.bpf.c:${markedLine("costly", "costliest")} +total = `,
      "m",
    ),
  );
});

test("a baseline fails on growth past the threshold and on a new refusal, and on nothing else", ({
  sandbox,
}) => {
  const verify = `prog verify ${compileSource(sandbox, "growing", GROWING)}`;
  sandbox.file("one.json", sandbox.ok(`-j ${verify}`));
  sandbox.file("two.csv", sandbox.ok(`--csv ${verify} set steps=2`));
  sandbox.file("three.json", sandbox.tsbpf(`--ndjson ${verify} set steps=3`).stdout);

  expect(sandbox.ok(`${verify} baseline one.json`)).toBe("0 of 1 programs changed\n");
  const grown = sandbox.tsbpf(`${verify} set steps=2 baseline one.json threshold 40`);
  expect(grown).toMatchObject({
    status: 255,
    stderr: "Error: 1 of 1 programs are worse than in the baseline\n",
  });
  expect(grown.stdout).toMatch(/ grow +grown +\d+ +\d+ +4\d(\.\d+)? .* FAIL\n/);
  expect(
    sandbox.json(`${verify} set steps=2 baseline one.json threshold 50`)[0].baseline,
  ).toMatchObject({ change: "grown", regression: false });
  expect(sandbox.ok(`${verify} baseline two.csv`)).toMatch(/ shrunk .* ok\n/);

  const refused = sandbox.tsbpf(`${verify} set steps=3 baseline one.json threshold 1000`);
  expect(refused).toMatchObject({ status: 255, stderr: expect.stringContaining("hint:") });
  expect(sandbox.ok(`${verify} set steps=3 baseline three.json`)).toBe(
    "0 of 1 programs changed; 1 still refused\n",
  );
  expect(sandbox.ok(`${verify} baseline three.json`)).toContain(" fixed ");
  expect(sandbox.tsbpf(`prog verify ${costly()} baseline one.json`).stderr).toContain(
    "has none of these programs",
  );
  expect(sandbox.tsbpf(`${verify} threshold 5`).stderr).toContain("'threshold' needs 'baseline'");
});

test("veristat's CSV is a baseline, however it was saved", ({ sandbox }) => {
  const [{ statistics }] = BpfObject.read(costly()).verify();
  const text = `file_name,prog_name,verdict,duration,total_insns,total_states
costly.bpf.o,spin,success,90,${statistics.instructions},${statistics.totalStates}
gone.bpf.o,old,failure,5,1,0
`;
  const expected = readBaseline(sandbox.file("plain.csv", text));
  const windows = Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");
  expect(readBaseline(sandbox.file("windows.csv", windows))).toEqual(expected);
  expect(sandbox.tsbpf(`prog verify ${costly()} baseline windows.csv`)).toMatchObject({
    status: 0,
    stdout: "0 of 1 programs changed\n",
    stderr: "tsbpf: in the baseline, and not verified now: old of gone.bpf.o\n",
  });
});

test("a bad baseline is refused with its cause", ({ sandbox }) => {
  for (const [text, cause] of [
    ["", "the file is empty"],
    ["a,b\n1,2\n", "no column verdict or VERDICT"],
    ["verdict,b\n1,2\n", "no column file_name or FILE"],
    ["FILE,PROGRAM,VERDICT,INSNS,INSNS\n", "2 columns total_insns or INSNS"],
    ['FILE,PROGRAM,VERDICT,INSNS\n"a.o,p,accepted,1\n', "invalid CSV"],
    ["FILE,PROGRAM,VERDICT,INSNS\n\na.o,p,accepted,1,234\n", "line 3: it has 5 cells, not 4"],
    ["FILE;PROGRAM;VERDICT;INSNS\na.o;p;accepted;12,000\n", "may have thousands or decimals"],
    ["FILE;PROGRAM;VERDICT;INSNS\na.o;p;accepted;1,23E+05\n", "not a count"],
    ["FILE;PROGRAM;VERDICT;INSNS\na.o;p;accepted;12.5\n", "not a count"],
    ['[{"file":"a.o","program":"p","verdict":"accepted","insns_processed":1.234}]', "not a count"],
    [`FILE,PROGRAM,VERDICT,INSNS${"\n,".repeat(250_000)}`, "more than 250000 lines"],
    [",".repeat(8193), "more than 8192 characters"],
    ["file_name,prog_name,verdict,total_insns\na.o,p,success\n", "line 2: it has 3 cells, not 4"],
    ["file_name,prog_name,verdict,total_insns\na.o,p,success,many\n", "not a count"],
    ["FILE,PROGRAM,VERDICT,INSNS\na.o,p,ok,1\n", 'line 2: the verdict is "ok"'],
    ['{"error":"x"}', "record 1: it lacks a file"],
    ["[{", "invalid JSON"],
  ]) {
    expect(() => readBaseline(sandbox.file("bad", text))).toThrow(cause);
  }
  expect(() => readBaseline("/dev/zero")).toThrow(FormatError);
});

test("files of one name are told apart by their paths", () => {
  const entry = (file, insns_processed) => ({
    file,
    program: "p",
    verdict: "accepted",
    insns_processed,
  });
  const baseline = [entry("a/x.o", 100), entry("b/x.o", 200)];
  const changes = (present, threshold?) =>
    compareWithBaseline(present, baseline, threshold).changes;
  expect(changes([entry("b/x.o", 200), entry("a/x.o", 110)], 10)).toMatchObject([
    { change: "none" },
    { change: "grown", percent: 10, regression: false },
  ]);
  expect(() => changes([entry("c/x.o", 1)])).toThrow("several files named x.o");
});

test.for([
  ["CR line ends", "FILE,PROGRAM,VERDICT,INSNS\r=a.o,p,accepted,1234\r"],
  ["our own quoting", `"FILE","PROGRAM","VERDICT","INSNS"\n"'=a.o","p","accepted",1234\n`],
  ["a BOM and quoted thousands", '\ufeffFILE,PROGRAM,VERDICT,INSNS\r\n=a.o,p,accepted,"1,234"\r\n'],
  ["semicolons", "sep=;\nFILE;PROGRAM;VERDICT;INSNS\n=a.o;p;accepted;1.234,00\n"],
  ["tabs and other columns", "\tInsns\tFile\tProgram\tVerdict\n\t1,234\t=a.o\tp\tAccepted\n"],
  [
    "empty rows and cells",
    'Costs, "May"\n,,\nFILE,PROGRAM,VERDICT,INSNS,\n,,\n=a.o, p ,accepted,1\u202f234,,',
  ],
  ["a note of two lines", 'FILE,PROGRAM,VERDICT,INSNS,NOTE\n=a.o,p,accepted,1234,"a\nb"\n'],
  ["repeated titles", `${"FILE,PROGRAM,VERDICT,INSNS\n".repeat(2)}=a.o,p,accepted,1234\n`],
])("a CSV with %s reads as a clean one", ([, text], { sandbox }) => {
  expect(readBaseline(sandbox.file("saved.csv", text))).toEqual([
    { file: "=a.o", program: "p", verdict: "accepted", insns_processed: 1234 },
  ]);
});

test("a comparison of nothing is an error", () => {
  const entry = (program, verdict, insns_processed?) => ({
    file: "x.o",
    program,
    verdict,
    insns_processed,
  });
  const [good, unloadable] = [entry("p", "accepted", 9), entry("p", "refused")];
  const other = entry("q", "accepted", 9);
  for (const [present, baseline, cause] of [
    [[good], [], "the baseline has no programs"],
    [[], [good], "there is no program to compare"],
    [[good], [other], "has none of these programs"],
    [[unloadable], [unloadable], "no program reached the verifier"],
    [[good], [entry("p", "refused", 0)], "both now and in the baseline"],
    [[unloadable, other], [unloadable], "both now and in the baseline"],
    [[entry("p", "accepted")], [good], "no count of instructions"],
    [[good], [entry("p", "accepted", 90), good], "several times, with different results"],
  ]) {
    expect(() => compareWithBaseline(present, baseline)).toThrow(cause);
  }
  expect(() => compareWithBaseline([good], [good], Number.NaN)).toThrow("not a percentage");
  expect(compareWithBaseline([good], [good, { ...good }])).toMatchObject({
    passed: true,
    missing: [],
  });
  const baseline = [unloadable, other];
  expect(compareWithBaseline(baseline, baseline).passed).toBe(true);
  expect(compareWithBaseline([entry("p", "refused", 5), other], baseline).passed).toBe(false);
});

test("an empty baseline, or an object without programs, does not pass", ({ sandbox }) => {
  const report = sandbox.ok(`--csv prog verify ${costly()}`);
  for (const text of ["[]", report.split("\n")[0], '{"notes":["a"]}']) {
    expect(
      sandbox.tsbpf(`prog verify ${costly()} baseline ${sandbox.file("empty", text)}`),
    ).toMatchObject({ status: 255, stderr: "Error: the baseline has no programs\n" });
  }
  const baseline = sandbox.file("whole.csv", report);
  expect(
    sandbox.tsbpf(`prog verify ${compileSource(sandbox, "none", "int x;")} baseline ${baseline}`),
  ).toMatchObject({ status: 255, stderr: expect.stringContaining("no program to compare") });
  const verdicts = BpfObject.read(costly()).verify();
  const present = verdicts.map((verdict) => reportEntry(costly(), verdict));
  expect(compareWithBaseline(present, readBaseline(baseline)).passed).toBe(true);
});

test("what the machine keeps from being verified never passes, nor is a baseline", ({
  sandbox,
}) => {
  const source = `${GROWING}\nSEC("socket") int plain(void *ctx) { return 0; }`;
  const verify = ["prog", "verify", compileSource(sandbox, "two", source)];
  const without = (capabilities, ...words) =>
    sandbox.run(["setpriv", `--bounding-set=${capabilities}`, ...sandbox.tsbpfCommand, ...words]);
  for (const [capabilities, settings] of [
    ["-all", []],
    ["-sys_admin,-net_admin", []],
    ["-sys_admin,-perfmon", ["set", "steps=3"]],
  ]) {
    const words = [...verify, ...settings];
    const report = without(capabilities, "-j", ...words).stdout;
    expect(JSON.parse(report)[0]).toMatchObject({ verdict: "refused", blocked: true });
    sandbox.file("blocked.json", report);
    expect(without(capabilities, ...words, "baseline", "blocked.json")).toMatchObject({
      status: 255,
      stderr: expect.stringMatching(/this machine could not verify \d of 2 programs.*CAP_/),
    });
    expect(sandbox.tsbpf([...words, "baseline", "blocked.json"])).toMatchObject({
      status: 255,
      stderr: expect.stringContaining("the baseline's machine could not verify"),
    });
  }
  const [refused] = JSON.parse(sandbox.tsbpf(["-j", ...verify, "set", "steps=3"]).stdout);
  expect(refused).not.toHaveProperty("blocked");
});
