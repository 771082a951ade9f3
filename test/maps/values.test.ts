import fc from "fast-check";
import { BPFFS, compare, compareAllFormats, expect, test } from "../support/harness";
import { create, hex, load, pinned } from "./support";

const EVERYTHING = pinned("everything");

function fillEverything(sandbox) {
  const size = sandbox.bpftoolJson(`map show ${EVERYTHING}`).bytes_value;
  const byte = fc.oneof(fc.constantFrom(0, 1, 7, 0x22, 0x41, 0x5c, 0x7f, 0x80, 0xff), fc.nat(255));
  const random = fc.sample(fc.array(byte, { minLength: size, maxLength: size }), {
    seed: 4,
    numRuns: 24,
  });
  const values = [
    Buffer.alloc(size),
    Buffer.alloc(size, 0xff),
    ...random.map((it) => Buffer.from(it)),
  ];
  // C leaves a bool other than 0 or 1 undefined, and so builds of bpftool differ on it.
  for (const value of values) value[64] &= 1;
  sandbox.sh(
    values
      .map((it, i) => `$BPFTOOL map update ${EVERYTHING} key ${i} 0 255 255 value ${hex(it)}`)
      .join("\n"),
  );
}

const lookUp = (sandbox, map, key) => sandbox.bpftoolJson(`map lookup ${map} key ${key}`).formatted;
const update = (map, key, value) => [
  "map",
  "update",
  ...map.split(" "),
  "key",
  "json",
  key,
  "value",
  "json",
  value,
];

test.for(["clang-19", "clang-14"])(
  "values of every kind print as in bpftool (%s)",
  (compiler, { sandbox }) => {
    load(sandbox, "values", compiler);
    fillEverything(sandbox);
    const [, json] = compareAllFormats(sandbox, `map dump ${EVERYTHING}`);
    expect(JSON.parse(json.stdout)).toHaveLength(26);
    compareAllFormats(sandbox, `map lookup ${EVERYTHING} key 3 0 255 255`);
  },
);

test("typed per-CPU maps, tries, data sections and metadata print as in bpftool", ({ sandbox }) => {
  load(sandbox, "values");
  compareAllFormats(sandbox, `map dump ${pinned("per_cpu")}`);
  sandbox.bpftoolOk(`map update ${pinned("per_cpu")} key 1 0 0 0 value 1 0 0 0 2 0 0 0 3 0 0 0`);
  sandbox.bpftoolOk(
    `map update ${pinned("routes")} key 8 0 0 0 10 0 0 0 value ${hex(Buffer.alloc(12, 1))}`,
  );
  for (const name of ["per_cpu", "routes", "locked"])
    compareAllFormats(sandbox, `map dump ${pinned(name)}`);
  compareAllFormats(sandbox, `map lookup ${pinned("per_cpu")} key 1 0 0 0`);

  const [plain, json] = compareAllFormats(sandbox, `prog show pinned ${BPFFS}/p/use_globals`);
  expect(plain.stdout).toContain('\tmetadata:\n\t\tauthor = "a \\"b\\""\n');
  const { metadata, map_ids } = JSON.parse(json.stdout);
  expect(metadata).toEqual({ author: 'a "b"', version: 3, origin: { x: 1, y: -2 } });
  for (const id of map_ids) compareAllFormats(sandbox, `map dump id ${id}`);
});

test("floats are numbers and narrow enums are names, where bpftool fails", ({ sandbox }) => {
  load(sandbox, "values");
  const map = pinned("departures");
  const bytes = Buffer.alloc(40);
  bytes.writeFloatLE(0.1, 0);
  bytes.writeDoubleLE(-2.5e300, 8);
  bytes[16] = 200;
  bytes.writeUInt16LE(60000, 18);
  bytes[32] = 9;
  bytes.writeBigUInt64LE(2n ** 63n + 1n, 24);
  const show = () => {
    sandbox.bpftoolOk(`map update ${map} key 0 0 0 0 value ${hex(bytes)}`);
    const { value } = sandbox.json(`map dump ${map}`)[0].formatted;
    expect(JSON.parse(sandbox.ok(`map dump ${map}`))[0].value).toEqual(value);
    return value;
  };
  expect(show()).toEqual({
    single: 0.1,
    twice: -2.5e300,
    narrow: "HIGH",
    middle: "MANY",
    wide: "HUGE",
    after: 9,
  });
  expect(sandbox.bpftool(`-j map dump ${map}`).stdout).toContain("(unsupported-kind");
  bytes.writeFloatLE(Number.NaN, 0);
  bytes.writeDoubleLE(-Infinity, 8);
  bytes[16] = 201;
  expect(show()).toMatchObject({ single: "NaN", twice: "-Infinity", narrow: 201 });
});

test("what bpftool prints under formatted is accepted back, and gives the same members", ({
  sandbox,
}) => {
  load(sandbox, "values");
  fillEverything(sandbox);
  const formatted = () =>
    sandbox
      .bpftoolOk(`-j map dump ${EVERYTHING}`)
      .match(/"formatted":.*?"none":\[\]\}/g)
      .sort();
  const before = formatted();
  expect(before).toHaveLength(26);
  const updates = before.map((text) => {
    const [, key, value] = /"key":(\{.*?\}),"value":(.*)/.exec(text);
    return `map update ${EVERYTHING} key json '${key}' value json '${value.replaceAll("'", "\\u0027")}'`;
  });
  sandbox.ok(`map clear ${EVERYTHING}`);
  sandbox.ok(`batch file ${sandbox.file("commands", updates.join("\n"))}`);
  expect(formatted()).toEqual(before);
});

test("JSON keeps 64-bit numbers exact, and the members that it leaves out", ({ sandbox }) => {
  load(sandbox, "values");
  const numbers = '"u64":18446744073709551615,"s64":-9223372036854775807';
  sandbox.ok(
    update(EVERYTHING, '{"x":1}', `{${numbers},"text":"longest","thirteen":8191,"deepest":5}`),
  );
  sandbox.ok(
    update(EVERYTHING, '{"x":1}', '{"text":"a","three":2,"colour":"GREEN","points":[{},{"y":-1}]}'),
  );
  const { stdout } = compare(sandbox, `-j map lookup ${EVERYTHING} key 1 0 0 0`);
  for (const part of [
    numbers,
    '"text":"a"',
    '"colour":"GREEN","three":"0x2","thirteen":"0x1fff"',
    '"deepest":5',
    '{"x":0,"y":-1}',
  ]) {
    expect(stdout).toContain(part);
  }
  expect(sandbox.ok(`-j map lookup ${EVERYTHING} key json {"x":1,"y":0}`)).toBe(stdout);
  sandbox.ok(`map delete ${EVERYTHING} key json {"x":1}`);
  expect(sandbox.bpftoolJson(`map dump ${EVERYTHING}`)).toEqual([]);
});

test("JSON that does not fit the type is an error that names the member", ({ sandbox }) => {
  load(sandbox, "values");
  for (const [key, value, error] of [
    ['{"z":1}', "{}", 'key has no member "z" (it has x, y)'],
    [
      "{}",
      '{"u8":1,"points":[{},{"y":32768}]}',
      "value.points[1].y: 32768 is out of range (-32768 to 32767)",
    ],
    ["{}", '{"u64":18446744073709551616}', "value.u64: 18446744073709551616 is out of range"],
    ["{}", '{"three":8}', "value.three: 8 is out of range (0 to 7)"],
    ["{}", '{"u32":1.5}', "value.u32: expected an integer, got 1.5"],
    ["{}", '{"colour":"BLUE"}', 'value.colour has no enumerator "BLUE"'],
    ["{}", '{"text":"123456789"}', "value.text: a string of 9 bytes does not fit in 8"],
    ["{}", '{"bytes":[1,2,3,4,5]}', "value.bytes: 5 elements do not fit in 4"],
    ["{}", '{"u8":1', "value: invalid JSON: expected ',' or '}' at character 8"],
    ["{}", "[".repeat(100_000), "value: JSON is nested more than 200 deep"],
  ]) {
    const { status, stderr } = sandbox.tsbpf(update(EVERYTHING, key, value));
    expect(stderr).toContain(`Error: ${error}`);
    expect(status).toBe(255);
  }
  expect(sandbox.bpftoolJson(`map dump ${EVERYTHING}`)).toEqual([]);
  const untyped = create(sandbox, "untyped", "hash", 4, 4, 1);
  expect(sandbox.tsbpf(update(untyped, "1", "1")).stderr).toContain("has no BTF");
});

test("JSON for a per-CPU map goes to every CPU, or to those that it names", ({ sandbox }) => {
  load(sandbox, "values");
  const map = pinned("per_cpu");
  sandbox.ok(update(map, "1", '{"packets":5}'));
  sandbox.ok(update(map, "1", '[{"cpu":0,"value":{"drops":6}}]'));
  sandbox.ok(update(map, "1", '{"errors":7}'));
  const { values } = lookUp(sandbox, map, "1 0 0 0");
  expect(values).toEqual(
    values.map((_, cpu) => ({ cpu, value: { packets: 5, drops: cpu ? 0 : 6, errors: 7 } })),
  );
  expect(sandbox.tsbpf(update(map, "1", '[{"cpu":9999,"value":{}}]')).stderr).toContain(
    "no CPU 9999",
  );
});

test("a new prefix takes no members from the shorter one that covers it", ({ sandbox }) => {
  load(sandbox, "values");
  const map = pinned("routes");
  sandbox.ok(update(map, '{"length":8,"address":[10]}', '{"packets":1}'));
  sandbox.ok(update(map, '{"length":16,"address":[10,1]}', '{"drops":2}'));
  sandbox.ok(update(map, '{"length":16,"address":[10,1]}', '{"errors":3}'));
  sandbox.ok(update(map, '{"length":8,"address":[10]}', '{"errors":4}'));
  expect(lookUp(sandbox, map, "16 0 0 0 10 1 0 0").value).toEqual({
    packets: 0,
    drops: 2,
    errors: 3,
  });
  expect(lookUp(sandbox, map, "8 0 0 0 10 0 0 0").value).toEqual({
    packets: 1,
    drops: 0,
    errors: 4,
  });
});

test("a global variable is set by its name, or in the form of a dump", ({ sandbox }) => {
  load(sandbox, "values");
  const { map_ids } = sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/use_globals`);
  const map = `id ${map_ids.find((id) => sandbox.bpftoolJson(`map show id ${id}`).name.endsWith(".data"))}`;
  sandbox.ok(update(map, "0", '{"total":8}'));
  sandbox.ok(update(map, "0", '{".data":[{"corner":{"y":9}}]}'));
  expect(lookUp(sandbox, map, "0 0 0 0").value).toEqual({
    ".data": [{ total: 8 }, { corner: { x: 6, y: 9 } }],
  });
});
