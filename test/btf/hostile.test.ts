// kernels: none

import { Btf } from "../../src/btf/btf";
import { encodeBtf } from "../../src/btf/builder";
import { deduplicate } from "../../src/btf/dedup";
import { compareAllFormats, expect, test } from "../support/harness";
import { INT, member, struct } from "./support";

const link = (kind, type, name = "") => ({ kind, name, type });
const chain = (length, make) => Array.from({ length }, (_, i) => make(i + 1));

test.for([
  ["a pointer to itself", [link("ptr", 1)], /cyclic/],
  ["a typedef of itself", [link("typedef", 1, "self")], /cyclic/],
  ["a struct within itself", [INT, struct("self", 4, member("inner", 2))], /contains itself/],
  [
    "a chain of 50,000 structs",
    [INT, ...chain(50_000, (i) => struct(`s${50_000 - i}`, 4, member("inner", i)))],
    /nested more than 512 deep/,
  ],
  [
    "anonymous structs that double 60 times",
    [INT, ...chain(60, (i) => struct(i === 60 ? "all" : "", 4, member("a", i), member("b", i)))],
    /too large/,
  ],
  [
    "a long name, 3,000 times",
    [INT, struct("wide", 4, ...chain(3000, () => member("long".repeat(3000), 1)))],
    /'wide' is too large/,
  ],
  ["4 GiB of padding", [INT, struct("hole", 2 ** 32 - 8)], /too large/],
])("%s is refused as C, and still dumps raw", ([, types, message], { sandbox }) => {
  const file = sandbox.file("types.btf", encodeBtf(types));
  const { status, stderr } = sandbox.tsbpf(`btf dump file ${file} format c`);
  expect(stderr).toMatch(/^Error: (the type '\w+'|a type without a name) .*\n$/);
  expect(stderr).toMatch(message);
  expect(status).toBe(255);
  expect(sandbox.ok(`btf dump file ${file}`)).toBe(sandbox.bpftoolOk(`btf dump file ${file}`));
});

test("names never become C, JSON or terminal syntax", ({ sandbox }) => {
  const name = 'x; };\n#error "\\\x1b[2J é';
  const types = [
    INT,
    { ...link("type_tag", 1, name), isAttribute: true },
    link("ptr", 2),
    { kind: "enum", name: `e${name}`, size: 4, signed: false, values: [{ name, value: 1n }] },
    struct(name, 16, member(name, 3), member("1st", 4, 64)),
    link("typedef", 5, `t${"long".repeat(5000)}${name}`),
  ];
  const args = `btf dump file ${sandbox.file("types.btf", encodeBtf(types))}`;
  expect(sandbox.json(args).types.map((type) => type.name || "(anon)")).toEqual(
    types.map((type) => type.name || "(anon)"),
  );
  const raw = sandbox.ok(args);
  expect(raw).toContain(`STRUCT 'x; };\\x0a#error "\\\\x1b[2J é' size=16`);
  expect(raw).not.toContain("\x1b");
  sandbox.file("types.h", sandbox.ok(`${args} format c`));
  sandbox.file(
    "use.c",
    '#include "types.h"\nint use(struct x______error_____2J_é *it) { return it->_1st; }',
  );
  sandbox.sh("clang-19 --target=bpf -fsyntax-only -Werror use.c");
});

test("an empty name is anonymous only at offset 0, as in bpftool", ({ sandbox }) => {
  const bytes = encodeBtf([struct("outer", 4, member("inner", 2)), INT]);
  const { words } = new Btf(bytes).sections;
  // Each offset moves to the NUL after its name.
  words[0] += "outer".length;
  words[3] += "inner".length;
  const [plain] = compareAllFormats(sandbox, `btf dump file ${sandbox.file("types.btf", bytes)}`);
  expect(plain.stdout).toContain("STRUCT '' size=4 vlen=1\n\t'' type_id=2");
});

test("de-duplication follows cycles and long chains, and refuses what would take too long", () => {
  const ring = (length, shift) =>
    chain(length, (i) => i).flatMap((i) => [
      struct("", 8, member("next", shift + 2 * i)),
      link("ptr", shift + ((2 * i + 1) % (2 * length))),
    ]);
  expect(deduplicate([...ring(3, 0), ...ring(5000, 6)]).types).toEqual(ring(1, 0));

  const nested = [INT, ...chain(5000, (i) => struct("", 4, member("inner", i)))];
  expect(deduplicate(nested).types).toEqual(nested);
  const wide = struct("wide", 4, ...chain(5000, (i) => member("any", i)));
  expect(() => deduplicate([...nested, wide, wide])).toThrow("too intricate");
  expect(() => deduplicate([link("ptr", 1)])).toThrow("cyclic");
});

test("a forward declaration stays one if its name has two definitions", () => {
  const forward = { kind: "fwd", name: "s", isUnion: false };
  const types = [forward, link("ptr", 1), struct("s", 0), struct("s", 0)];
  expect(deduplicate(types).types).toEqual([link("ptr", 2), struct("s", 0)]);
  const ambiguous = [...types, struct("s", 8)];
  expect(deduplicate(ambiguous).types).toEqual(ambiguous.toSpliced(3, 1));
});
