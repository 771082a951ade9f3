// kernels: none

import fc from "fast-check";
import { FormatError } from "../../src/base/errors";
import { Btf } from "../../src/btf/btf";
import { BtfBuilder } from "../../src/btf/builder";
import { valueDecoder } from "../../src/btf/value/decode";
import { encodeValue } from "../../src/btf/value/encode";
import { valueFormatter } from "../../src/btf/value/format";
import { BpfMap } from "../../src/map/map";
import { createMap, loadBtf } from "../../src/sys/create";
import { collectText } from "../../src/text/byte-writer";
import { writeSigned64, writeUnsigned64 } from "../../src/text/digits";
import { parseJsonInput } from "../../src/text/json-input";
import { JsonWriter } from "../../src/text/json-writer";
import { BPF_MAP_TYPE_ARRAY } from "../../src/uapi/bpf";
import { BTF_INT_BOOL, BTF_INT_CHAR, BTF_INT_SIGNED } from "../../src/uapi/btf";
import { compareAllFormats, expect, test } from "../support/harness";

const int = (size, encoding = 0, name = "int") => ({
  kind: "int",
  name,
  size,
  encoding,
  bitOffset: 0,
  bits: 8 * size,
});
const integer = fc
  .tuple(fc.constantFrom(1, 2, 4, 8, 16), fc.constantFrom(0, BTF_INT_SIGNED))
  .map((it) => int(...it));
const enumeration = (sizes) =>
  fc.tuple(fc.constantFrom(...sizes), fc.boolean()).map(([size, signed]) => ({
    kind: size === 8 ? "enum64" : "enum",
    name: "",
    size,
    signed,
    values: [0n, 1n, signed ? -1n : 2n ** BigInt(8 * size) - 1n].map((value, i) => ({
      name: `E${i}`,
      value,
    })),
  }));
const CHAR = int(1, BTF_INT_SIGNED, "char");
const COMMON_LEAVES = [
  integer,
  enumeration([4, 8]),
  fc.constantFrom(CHAR, { kind: "ptr", name: "", type: 0 }),
];
const DEPARTING_LEAVES = [
  enumeration([1, 2]),
  fc.constantFrom(int(1, BTF_INT_BOOL), int(1, BTF_INT_CHAR)),
  fc.constantFrom(2, 4, 8, 16).map((size) => ({ kind: "float", name: "float", size })),
];

/** Descriptions of structs, for `addType`. */
function structs(leaves) {
  const { composite } = fc.letrec((tie) => ({
    type: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(...leaves),
      tie("array"),
      tie("composite"),
      tie("alias"),
    ),
    array: fc.record({ element: fc.oneof(fc.constant(CHAR), tie("type")), length: fc.nat(4) }),
    alias: fc.record({ alias: fc.constantFrom("const", "typedef"), of: tie("type") }),
    composite: fc.record({
      isUnion: fc.boolean(),
      fields: fc.array(
        fc.oneof(
          { arbitrary: fc.record({ of: tie("type"), anonymous: fc.boolean() }), weight: 3 },
          {
            arbitrary: fc.record({ of: integer, bits: fc.integer({ min: 1, max: 120 }) }),
            weight: 1,
          },
        ),
        { maxLength: 5 },
      ),
    }),
  }));
  return composite;
}

function addType(builder, it) {
  const add = (type, size) => ({ id: builder.add(type), size });
  if (it.kind) return add(it, it.size ?? 8);
  if (it.alias) {
    const { id, size } = addType(builder, it.of);
    return add({ kind: it.alias, name: it.alias === "typedef" ? "alias" : "", type: id }, size);
  }
  if (it.element) {
    const { id, size } = addType(builder, it.element);
    return add(
      { kind: "array", name: "", type: id, indexType: 1, length: it.length },
      size * it.length,
    );
  }
  let end = 0;
  const members = it.fields.map(({ of, anonymous, bits = 0 }) => {
    const { id, size } = addType(builder, of);
    const bitSize = Math.min(bits, 8 * size);
    const bitOffset = it.isUnion ? 0 : bitSize ? end : 8 * Math.ceil(end / 8);
    end = Math.max(end, bitOffset + (bitSize || 8 * size));
    return { name: anonymous && of.fields ? "" : `m${id}`, type: id, bitOffset, bitSize };
  });
  const size = Math.ceil(end / 8) || 1;
  return add(
    { kind: it.isUnion ? "union" : "struct", name: "", size, hasBitfields: true, members },
    size,
  );
}

function build(description, pattern = [0]) {
  const builder = new BtfBuilder();
  builder.add(int(4));
  const { id, size } = addType(builder, description);
  const bytes = Buffer.alloc(size, Buffer.from(pattern));
  return { btf: new Btf(builder.encode()), id, bytes };
}

const patterns = fc.array(
  fc.oneof(fc.constantFrom(0, 0, 1, 0x22, 0x41, 0x5c, 0x7f, 0x80, 0xff), fc.nat(255)),
  {
    minLength: 1,
    maxLength: 64,
    size: "max",
  },
);
const anyStruct = structs([...COMMON_LEAVES, ...DEPARTING_LEAVES]);

const format = (btf, id, bytes, { pretty = false, plain = false } = {}) =>
  collectText((out) => valueFormatter(btf, id, { plain })(new JsonWriter(out, pretty), bytes));

test("over random types and bytes, JSON parses, and encoding it keeps every member", () => {
  const property = fc.property(anyStruct, patterns, fc.nat(255), (description, pattern, old) => {
    const { btf, id, bytes } = build(description, pattern);
    const text = format(btf, id, bytes);
    expect(JSON.parse(format(btf, id, bytes, { pretty: true }))).toEqual(JSON.parse(text));
    for (const input of [text, format(btf, id, bytes, { pretty: true, plain: true })]) {
      const target = Buffer.alloc(bytes.length, old);
      encodeValue(btf, id, parseJsonInput(input), target);
      expect(format(btf, id, target)).toBe(text);
    }
  });
  fc.assert(property, { seed: 20, numRuns: 1000 });
});

test("over random types and bytes, plain values survive encoding", () => {
  const property = fc.property(anyStruct, patterns, (description, pattern) => {
    // Text that is not UTF-8 has no exact string.
    const hasText = JSON.stringify(description, (_, it) => (typeof it === "bigint" ? 0 : it)).match(
      /"char"|"encoding":2/,
    );
    const { btf, id, bytes } = build(
      description,
      hasText ? pattern.map((it) => it & 0x7f) : pattern,
    );
    const decode = valueDecoder(btf, id);
    const target = Buffer.alloc(bytes.length);
    encodeValue(btf, id, decode(bytes), target);
    expect(decode(target)).toEqual(decode(bytes));
  });
  fc.assert(property, { seed: 21, numRuns: 500 });
});

test("random types and bytes print as in bpftool", ({ sandbox }) => {
  const fields = fc
    .sample(structs(COMMON_LEAVES), { seed: 22, numRuns: 150 })
    .map((of) => ({ of }));
  const { btf, id, bytes } = build({ fields });
  using btfFd = loadBtf(btf.bytes);
  const types = { btf_fd: btfFd.number, btf_key_type_id: 1, btf_value_type_id: id };
  const sizes = { key_size: 4, value_size: bytes.length, max_entries: 8 };
  using map = new BpfMap(createMap({ map_type: BPF_MAP_TYPE_ARRAY, ...sizes, ...types }));
  for (const [index, pattern] of fc.sample(patterns, { seed: 23, numRuns: 7 }).entries()) {
    map.update(Buffer.from([index, 0, 0, 0]), bytes.fill(Buffer.from(pattern)));
  }
  expect(compareAllFormats(sandbox, `map dump id ${map.info().id}`)[0].status).toBe(0);
});

test("64-bit numbers are written digit for digit", () => {
  const powers = Array.from({ length: 20 }, (_, i) => 10n ** BigInt(i));
  const edges = [...powers, 2n ** 32n, 2n ** 52n, 2n ** 53n, 2n ** 63n - 1n].flatMap((it) => [
    it - 1n,
    it,
    it + 1n,
  ]);
  const random = fc.sample(fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n), { seed: 24, numRuns: 5000 });
  const values = [...edges, ...edges.filter((it) => it <= 2n ** 63n).map((it) => -it), ...random];
  const word = (it) => Number(BigInt.asIntN(32, it));
  const written = (it) =>
    collectText((out) =>
      (it < 0n ? writeSigned64 : writeUnsigned64)(out, word(it >> 32n), word(it)),
    );
  expect(values.map(written)).toEqual(values.map(String));
});

test("the JSON reader agrees with JSON.parse on what is JSON", () => {
  const plain = (it) =>
    Array.isArray(it)
      ? it.map(plain)
      : it?.members
        ? Object.fromEntries(it.members.map(([name, value]) => [name, plain(value)]))
        : typeof it === "bigint"
          ? Number(it)
          : it;
  fc.assert(
    fc.property(
      fc.json(),
      (text) => void expect(plain(parseJsonInput(text))).toEqual(JSON.parse(text)),
    ),
    { seed: 25 },
  );
  for (const text of [
    "",
    "[1,]",
    "{a:1}",
    '{"a" 1}',
    '"\\x"',
    '"a',
    "01",
    "1 2",
    "1e999",
    "nul",
    "9".repeat(2000),
  ]) {
    expect(() => parseJsonInput(text), text).toThrow(FormatError);
  }
});

test("a refused value changes no byte", () => {
  const { btf, id, bytes } = build({ fields: [{ of: int(1) }, { of: int(8) }] }, [7]);
  expect(() => encodeValue(btf, id, { m2: 1, m3: 2 ** 60 }, bytes)).toThrow("value.m3");
  expect(bytes).toEqual(Buffer.alloc(9, 7));
});

test("types that are cyclic, overrun their size or explode are refused", () => {
  const builder = new BtfBuilder();
  const union = (size, ...types) =>
    builder.add({
      kind: "union",
      name: "",
      size,
      hasBitfields: false,
      members: types.map((type) => ({ name: "m", type, bitOffset: 0, bitSize: 0 })),
    });
  let doubling = builder.add(int(4));
  const overrun = union(2, doubling);
  const cyclic = union(4, builder.endId);
  for (let i = 0; i < 40; i++) doubling = union(4, doubling, doubling);
  const btf = new Btf(builder.encode());
  expect(() => valueFormatter(btf, overrun)).toThrow("lies outside");
  expect(() => valueFormatter(btf, cyclic)).toThrow("cyclic");
  expect(() => valueFormatter(btf, doubling)).toThrow("more than 1000000 members");
});
