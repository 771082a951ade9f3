import fc from "fast-check";
import { FormatError } from "../../src/base/errors";
import { parseScript } from "../../src/cli/commands/batch/script";
import {
  BPFFS,
  compare,
  compareAllFormats,
  expect,
  fixture,
  test,
  until,
} from "../support/harness";
import { batchOf, load, watch } from "./support";

const MAP = `pinned ${BPFFS}/m`;
const CREATE = `map create ${BPFFS}/m type hash key 1 value 2 entries 8 name m`;
const SCRIPT = `# Größe: a comment

  map update ${MAP} key 1 value 2 3 # another
map\tupdate "pinned" '${BPFFS}/m' \\
    key "4"value 5 \\
6
map look\\
up ${MAP} key 1# and one without a blank \\
map lookup ${MAP} key 4
`;

const wordsOf = (text) => Array.from(parseScript(text.split("\n")), ({ words }) => words);

test("comments, quotes and continued lines are read as bpftool reads them", ({ sandbox }) => {
  sandbox.bpftoolOk(CREATE);
  const [plain] = compareAllFormats(sandbox, `batch file ${sandbox.file("script", SCRIPT)}`);
  expect(plain.stdout).toBe("key: 01  value: 02 03\nkey: 04  value: 05 06\nprocessed 4 commands\n");
  compare(sandbox, "batch file -", { input: SCRIPT });
  compare(sandbox, "-j batch file -", { input: "" });
});

test("CRLF, a byte-order mark and UTF-16 give the same result", ({ sandbox }) => {
  sandbox.bpftoolOk(CREATE);
  const crlf = SCRIPT.replaceAll("\n", "\r\n");
  const files = [
    crlf,
    `\ufeff${SCRIPT}`,
    SCRIPT.trimEnd(),
    Buffer.from(SCRIPT, "latin1"),
    Buffer.from(`\ufeff${crlf}`, "utf16le"),
    Buffer.from(`\ufeff${crlf}`, "utf16le").swap16(),
  ].map((content, i) => `batch file ${sandbox.file(`script${i}`, content)}`);
  const expected = sandbox.bpftoolJson("batch file -", { input: SCRIPT });
  const outputs = sandbox.json(batchOf(sandbox, files)).map(({ output }) => output);
  expect(outputs).toEqual(files.map(() => expected));
});

test("the first failure ends the batch, with bpftool's error and status", ({ sandbox }) => {
  sandbox.bpftoolOk(CREATE);
  const update = (key) => `map update ${MAP} key ${key} value 0 0`;
  const [plain] = compareAllFormats(
    sandbox,
    batchOf(sandbox, [update(1), "", "prog show id 0", update(2)]),
  );
  expect(plain.stderr).toContain("the batch stops at line 3");
  expect(sandbox.bpftoolJson(`map dump ${MAP}`)).toHaveLength(1);
});

test("a run of updates does what the same updates do one by one", ({ sandbox }) => {
  const other = `pinned ${BPFFS}/other`;
  const updates = [
    `${MAP} key 1 value 1 1`,
    `${MAP} value hex a b key 010 noexist`,
    `${other} key 1 0 0 0 value 7`,
    `${other} key 0 0 0 0 value 8 exist`,
    `${MAP} key 1 value 2 2`,
  ];
  // Only the full spelling takes the fast path.
  const outcome = (verb, failing) => {
    sandbox.sh(`rm -f ${BPFFS}/m ${BPFFS}/other; $BPFTOOL ${CREATE}
      $BPFTOOL map create ${BPFFS}/other type percpu_array key 4 value 1 entries 2 name other`);
    const lines = [...updates, `${MAP} ${failing}`].map((words) => `map ${verb} ${words}`);
    const { status, stdout } = sandbox.tsbpf(`-j ${batchOf(sandbox, lines)}`);
    const dumps = [MAP, other].map((map) =>
      sandbox.bpftoolJson(`map dump ${map}`).map(JSON.stringify).sort(),
    );
    return { status, outputs: JSON.parse(stdout).map(({ output }) => output), dumps };
  };
  for (const failing of ["key 1 value 3 3 noexist", "key 1 value 3"]) {
    const fast = outcome("update", failing);
    expect(fast).toEqual(outcome("upd", failing));
    expect(fast.outputs.at(-1)).toHaveProperty("error");
    expect(fast.dumps[0]).toHaveLength(2);
  }
});

test("bad files and arguments are refused in bpftool's words", ({ sandbox }) => {
  for (const args of [
    "batch",
    "batch file a b",
    "batch from a",
    "batch file missing",
    "batch file .",
  ]) {
    expect(compare(sandbox, args).status).toBe(255);
  }
  const long = "x".repeat(40_000);
  for (const input of [
    "map 'show\n",
    "map \\\n",
    "x ".repeat(4096),
    long + long,
    `${long}\\\n${long}\n`,
  ]) {
    expect(compare(sandbox, "batch file -", { input }).status).toBe(255);
  }
  compare(sandbox, "-j batch file -", { input: 'map "show' });
});

test("endless input, binary input and a file that names itself are refused", ({ sandbox }) => {
  expect(sandbox.tsbpf("batch file /dev/zero").stderr).toContain("more than 65533 characters");
  const input = Buffer.from(
    `map create ${BPFFS}/\xe9 type array key 4 value 4 entries 1 name m`,
    "latin1",
  );
  expect(sandbox.tsbpf("batch file -", { input }).stderr).toContain("not UTF-8 or UTF-16 text");
  expect(sandbox.pins()).toEqual([]);
  const { status, stdout } = sandbox.tsbpf(`-j ${batchOf(sandbox, ["batch file batch"])}`);
  expect(status).toBe(255);
  expect(JSON.stringify(JSON.parse(stdout))).toContain("nested more than 16 deep");
});

test("bare CRs and invisible characters are named as the cause", ({ sandbox }) => {
  const complaint = (input) => sandbox.tsbpf("batch file -", { input }).stderr;
  expect(complaint("# comment\rversion\r")).toContain("Error: line 1 has a bare CR");
  expect(complaint("map\u00a0show\n")).toContain(
    "line 1, which holds the invisible character U+00A0",
  );
});

test("a quoted # is text", ({ sandbox }) => {
  sandbox.ok(batchOf(sandbox, [CREATE.replace(`${BPFFS}/m`, `"${BPFFS}/a #b" `)]));
  expect(sandbox.pins()).toEqual(["a #b"]);
});

test("a batch whose commands all succeed has status 0, whatever calls failed within them", ({
  sandbox,
}) => {
  const lines = [`prog loadall ${fixture("basic")} ${BPFFS}/p`, "feature probe dev lo"];
  expect(sandbox.ok(batchOf(sandbox, lines))).toMatch(/\nprocessed 2 commands\n$/);
});

function openSession(sandbox, option) {
  const child = sandbox.spawn([...sandbox.tsbpfCommand, option, "batch", "file", "-"]);
  return { child, seen: watch(child) };
}

test("an open batch answers each line before the next, and sees the machine change", async ({
  sandbox,
}) => {
  const { child, seen } = openSession(sandbox, "--ndjson");
  async function ask(line) {
    seen.stdout = "";
    child.stdin.write(`${line}\n`);
    await until(() => seen.stdout.endsWith("\n"));
    return JSON.parse(seen.stdout).output;
  }
  // The functions of a program that is loaded later are named only by a new reading of kallsyms.
  await ask(`prog dump xlated ${load(sandbox, "basic")("count_packets_by_length")}`);
  const dump = `prog dump xlated ${load(sandbox, "calls")("calls")}`;
  expect(await ask(dump)).toEqual(sandbox.bpftoolJson(dump));

  for (const key of [1, 2]) {
    sandbox.sh(`rm -f ${BPFFS}/m; $BPFTOOL ${CREATE}`);
    expect(await ask(`map update ${MAP} key ${key} value 0 0`)).toBe(null);
    expect(sandbox.bpftoolJson(`map dump ${MAP}`)).toHaveLength(1);
  }

  seen.stdout = "";
  child.stdin.end("prog show id 0\n");
  expect(await seen.ended).toEqual({ status: 255, signal: null });
  expect(seen.stdout.split("\n")).toEqual([
    '{"command":["prog","show","id","0"],"output":null,"error":"get by id (0): No such file or directory","status":255}',
    '{"error":"get by id (0): No such file or directory"}',
    "",
  ]);
});

test("a signal ends a waiting batch, also after a command that held signals", async ({
  sandbox,
}) => {
  const { child, seen } = openSession(sandbox, "--ndjson");
  child.stdin.write(`prog pin ${load(sandbox, "basic")("drop")} ${BPFFS}/again\n`);
  await until(() => seen.stdout.endsWith("\n"));
  child.kill("SIGINT");
  expect(await seen.ended).toEqual({ status: null, signal: "SIGINT" });
});

test("any text gives commands or a FormatError, and quoted words come back whole", () => {
  const unit = fc.constantFrom(..."ab \t\r\n\"'#\\\0é😀");
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      try {
        for (const words of wordsOf(text)) expect(words.length).toBeGreaterThan(0);
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
      }
    }),
    { numRuns: 2000 },
  );
  const word = fc.string({ unit: fc.constantFrom(..."ab \t'#\\é😀") });
  fc.assert(
    fc.property(fc.array(word, { minLength: 1 }), (words) => {
      expect(wordsOf(words.map((it) => `"${it}"`).join(" \\\n"))).toEqual([words]);
    }),
  );
});
