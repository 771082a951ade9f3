import { once } from "node:events";
import { programHeaderLine } from "../../src/cli/commands/prog/view";
import { Program } from "../../src/program/program";
import { openEach } from "../../src/sys/handle";
import { bpf_prog_type_names } from "../../src/uapi/bpf";
import { typeName } from "../../src/uapi/names";
import { BPFFS, compare, compareAllFormats, expect, fixture, test } from "../support/harness";

const COUNTER = `pinned ${BPFFS}/p/count_packets_by_length`;

function loadBasic(sandbox, object = fixture("basic")) {
  sandbox.ok(`prog loadall ${object} ${BPFFS}/p pinmaps ${BPFFS}/m`);
  return sandbox.bpftoolJson(`prog show ${COUNTER}`);
}

/** A process that holds a pinned object open, after running `first`. */
async function holder(sandbox, path, first = "") {
  const script = `import ctypes, struct, sys
libc = ctypes.CDLL(None)
path = ctypes.create_string_buffer(sys.argv[1].encode())
assert libc.syscall(321, 7, struct.pack("QQ", ctypes.addressof(path), 0), 16) > 0
${first}
print("ready", flush=True); input()`;
  const child = sandbox.spawn(["python3", "-c", script, path]);
  await once(child.stdout, "data");
  return child;
}

test("prog show prints a program as bpftool does, by id, by pin and in the list", ({ sandbox }) => {
  const { id } = loadBasic(sandbox);
  const [plain] = compareAllFormats(sandbox, `prog show id ${id}`);
  expect(plain.stdout).toContain("name count_packets_by_length ");
  compareAllFormats(sandbox, `-f prog show pinned ${BPFFS}/p/drop`);
  compareAllFormats(sandbox, "prog", { ids: [id] });
  for (const TZ of ["XST-5:30", "XST8"])
    compare(sandbox, `prog show id 0x${id.toString(16)}`, { env: { TZ } });
});

test("a name or tag may match one program or several", ({ sandbox }) => {
  // Other tests load the same object meanwhile, so this copy gets a name and a constant of its own.
  const unique = String(sandbox.pid).padStart(7, "0");
  sandbox.file(
    "own.c",
    `__attribute__((section("xdp"))) int a_long_name_for_${unique}() { return 1${unique}; }`,
  );
  sandbox.sh("clang-19 --target=bpf -O2 -g -c own.c");
  sandbox.ok(`prog load own.o ${BPFFS}/one`);
  const { name, tag } = sandbox.json(`prog show pinned ${BPFFS}/one`);
  expect(compare(sandbox, `-j prog show name ${name}`).stdout).toMatch(/^\{/);
  sandbox.ok(`prog load own.o ${BPFFS}/two`);
  compareAllFormats(sandbox, `prog show tag ${tag}`);
  expect(JSON.parse(compare(sandbox, `-j prog show name ${name}`).stdout)).toHaveLength(2);
  expect(compare(sandbox, `prog pin tag ${tag} ${BPFFS}/x`).stderr).toContain(
    "several programs match",
  );
});

test("map show prints maps as bpftool does", ({ sandbox }) => {
  const { map_ids } = loadBasic(sandbox);
  expect(map_ids).toHaveLength(4);
  compareAllFormats(sandbox, "-f map list", { ids: map_ids });
  compareAllFormats(sandbox, `map show pinned ${BPFFS}/m/next_programs`);
  compareAllFormats(sandbox, `map show pinned ${BPFFS}/m/basic_rodata`);
});

test("a map without BTF is not listed with the btf_id of the one before it", ({ sandbox }) => {
  const { map_ids } = loadBasic(sandbox);
  const listed = sandbox.json("map show").filter(({ id }) => map_ids.includes(id));
  const alone = listed.map(({ id }) => sandbox.bpftoolJson(`map show id ${id}`));
  expect(listed.map((map) => map.btf_id)).toEqual(alone.map((map) => map.btf_id));
});

test("a map is found by the whole name that it was created with", ({ sandbox }) => {
  const name = `m${sandbox.pid}`.padEnd(20, "x");
  sandbox.bpftoolOk(`map create ${BPFFS}/m type hash key 4 value 4 entries 1 name ${name}`);
  compareAllFormats(sandbox, `map show name ${name.slice(0, 15)}`);
  expect(sandbox.bpftool(`map show name ${name}`).stderr).toContain("can't parse name");
  expect(sandbox.json(`map show name ${name}`).name).toBe(name.slice(0, 15));
});

test("pin adds paths, which -f shows in bpftool's order", ({ sandbox }) => {
  const { id } = loadBasic(sandbox);
  compare(sandbox, `-j prog pin id ${id} ${BPFFS}/a`, { reset: `rm ${BPFFS}/a` });
  compare(sandbox, `map pin pinned ${BPFFS}/m/counts ${BPFFS}/b`, { reset: `rm ${BPFFS}/b` });
  for (const name of "cdefg") sandbox.bpftoolOk(`prog pin id ${id} ${BPFFS}/${name}`);
  expect(JSON.parse(compare(sandbox, `-jf prog show id ${id}`).stdout).pinned).toHaveLength(7);
  expect(compare(sandbox, `-f map show pinned ${BPFFS}/b`).stdout).toContain(`pinned ${BPFFS}/b`);
  for (const path of ["a", "with.dot", "none/x"])
    compare(sandbox, `prog pin id ${id} ${BPFFS}/${path}`);
});

test("a control character in a pin path is escaped", ({ sandbox }) => {
  const { id } = loadBasic(sandbox);
  const path = `${BPFFS}/a\x1b[2J\nb`;
  sandbox.ok(["prog", "pin", "id", id, path]);
  expect(sandbox.json(`-f prog show id ${id}`).pinned).toContain(path);
  for (const format of ["", "--table"]) {
    expect(sandbox.ok(`${format} -f prog show id ${id}`)).toContain(String.raw`a\x1b[2J\x0ab`);
  }
});

test("pids names the processes that hold an object", async ({ sandbox }) => {
  const { id } = loadBasic(sandbox);
  const rename = String.raw`libc.prctl(15, b'odd"\nname')`;
  const { pid } = await holder(sandbox, `${BPFFS}/p/count_packets_by_length`, rename);
  const mapHolder = await holder(sandbox, `${BPFFS}/m/counts`);
  expect(sandbox.json(`prog show id ${id}`).pids).toContainEqual({ pid, comm: 'odd"\nname' });
  expect(sandbox.ok(`prog show id ${id}`)).toContain(String.raw`odd"\x0aname(${pid})`);
  const { pids } = sandbox.json(`map show pinned ${BPFFS}/m/counts`);
  expect(pids.map((it) => it.pid)).toContain(mapHolder.pid);
  expect(pids.map((it) => it.pid)).not.toContain(pid);
});

test("run statistics appear while the kernel collects them", async ({ sandbox }) => {
  const { id } = loadBasic(sandbox);
  await holder(
    sandbox,
    `${BPFFS}/m/counts`,
    'assert libc.syscall(321, 32, struct.pack("I", 0), 4) > 0',
  );
  sandbox.bpftoolOk(
    `prog run id ${id} data_in ${sandbox.file("packet", Buffer.alloc(64))} repeat 7`,
  );
  const [plain] = compareAllFormats(sandbox, `prog show id ${id}`);
  expect(plain.stdout).toMatch(/ run_time_ns \d+ run_cnt 7\n/);
});

test("--ndjson prints the records of -j one a line, and --table as columns", ({ sandbox }) => {
  const { id, tag, map_ids } = loadBasic(sandbox);
  for (const [noun, wanted] of [
    ["prog", id],
    ["map", map_ids[0]],
  ]) {
    const lines = sandbox
      .ok(`${noun} show --ndjson`)
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    const { pids, ...record } = lines.find((it) => it.id === wanted);
    expect(sandbox.bpftoolJson(`${noun} show id ${wanted}`)).toMatchObject(record);
  }
  const [titles, row] = sandbox.ok(`--table prog show id ${id}`).split("\n");
  expect(row.trim().split(/ +/).slice(0, 4)).toEqual([
    `${id}`,
    "xdp",
    "count_packets_by_length",
    tag,
  ]);
  expect(row.indexOf(tag)).toBe(titles.indexOf("TAG"));
  expect(sandbox.ok("map --table")).toMatch(
    new RegExp(`^ *(${map_ids.join("|")}) +hash +counts +4 +8 +16 `, "m"),
  );
});

test("an object that vanishes between its id and its fd is passed over", ({ sandbox }) => {
  const { id } = loadBasic(sandbox);
  const gone = 2 ** 31 - 1;
  const seen = Array.from(openEach([gone, id, gone], Program.byId), (program) => program.info().id);
  expect(seen).toEqual([id]);
});

test("a type newer than tsbpf is shown as its number", () => {
  const type = typeName(bpf_prog_type_names, 999);
  expect(type).toBe(999);
  expect(programHeaderLine({ id: 1, type, tag: "00" })).toBe("1: type 999  tag 00\n");
});
