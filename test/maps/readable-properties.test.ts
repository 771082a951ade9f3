// kernels: none

import { readFileSync } from "node:fs";
import { BlockList } from "node:net";
import fc from "fast-check";
import { viewOf } from "../../src/base/bytes";
import { unlessRefused } from "../../src/base/errors";
import { compileFilter } from "../../src/btf/readable/filter";
import { formOf } from "../../src/btf/readable/form-builder";
import { requiredKeyBytes } from "../../src/btf/readable/key-bytes";
import { Members } from "../../src/btf/readable/members";
import { addForm, formReader } from "../../src/btf/readable/print";
import { shapeOf } from "../../src/btf/value/shape";
import { MapView, TypeFile } from "../../src/index";
import { EntryForms } from "../../src/map/entry-forms";
import { entryLayout } from "../../src/map/layout";
import { collectText } from "../../src/text/byte-writer";
import { parseJsonInput } from "../../src/text/json-input";
import { START, TemplateBuilder } from "../../src/text/template";
import { expect, fixture, test } from "../support/harness";
import { loadConnections, open } from "./support";

const SEED = { seed: 20 };
const typeFile = () => new TypeFile(readFileSync(fixture("maps/readable")));
const bytesOf = (length) =>
  fc
    .array(fc.oneof(fc.constantFrom(0, 0, 1, 65, 255), fc.integer({ min: 0, max: 255 })), {
      minLength: length,
      maxLength: length,
    })
    .map((it) => Buffer.from(it));

function printed(form, bytes) {
  const builder = new TemplateBuilder();
  addForm(builder, form, START);
  return collectText((out) => builder.build()(out, viewOf(bytes), 0));
}

test.for([
  ["everything", {}],
  [
    "everything",
    {
      delta: "hex",
      word: "ipv4",
      octets: "text",
      wide: "ipv6",
      a: "bytes",
      src_ip: "be16",
      peer: "raw",
      high: "hex",
    },
  ],
  ["traffic", {}],
  ["route6_key", {}],
])("what is printed of a %s parses to the same members (%j)", ([name, as]) => {
  const types = typeFile().mapTypes({ value: name });
  const { size } = shapeOf(types.btf, types.value);
  const map = {
    info: () => ({ name: "" }),
    layout: entryLayout(4, size),
    traits: { keys: "buckets", values: "data" },
  };
  const forms = new EntryForms(map, { types, as });
  const read = (bytes) => formReader(forms.value)(viewOf(bytes), 0);
  const roundTrip = (bytes) => {
    for (const input of [parseJsonInput(printed(forms.value, bytes)), read(bytes)]) {
      const again = Buffer.alloc(size);
      forms.writeValue(input, again);
      expect(read(again)).toEqual(read(bytes));
    }
  };
  fc.assert(fc.property(bytesOf(size), roundTrip), { ...SEED, numRuns: 500 });
});

test("a key that matches has the bytes that the kernel is told to require", () => {
  const types = typeFile().mapTypes({ key: "everything", value: "traffic" });
  const [keySize, valueSize] = [types.key, types.value].map((it) => shapeOf(types.btf, it).size);
  const map = {
    info: () => ({ name: "" }),
    layout: entryLayout(keySize, valueSize),
    traits: { keys: "buckets", values: "data" },
  };
  const { members } = new EntryForms(map, { types });
  const scalars = members
    .shownScalars()
    .filter(({ member }) => member.base === "first" && member.arrays.length === 0);
  let demands = 0;
  const holds = (key) => {
    for (const { member, scalar } of scalars) {
      const text = `${member.path} == ${collectText((out) => scalar.cell(out, viewOf(key), member.offset))}`;
      if (!unlessRefused(() => compileFilter(text, members))?.test(viewOf(key), 0, 0, 0)) continue;
      for (const choices of requiredKeyBytes(text, members)) {
        demands++;
        expect(
          choices.some(({ offset, bytes }) => key.indexOf(bytes, offset) === offset),
          text,
        ).toBe(true);
      }
      expect(requiredKeyBytes(`${text} or not ${text}`, members)).toEqual([]);
    }
  };
  fc.assert(fc.property(bytesOf(keySize), holds), { ...SEED, numRuns: 100 });
  expect(demands).toBeGreaterThan(500);
});

const OPERATORS = {
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

const INTEGERS = {
  key: ({ key }) => key,
  vlan: ({ value }) => value.vlan,
  "value.cookie": ({ value }) => value.cookie,
  delta: ({ value }) => value.delta,
  high: ({ value }) => value.high,
  wide: ({ value }) => value.wide,
  "value.a.b[2]": ({ value }) => value.a.b[2],
  "octets[1]": ({ value }) => value.octets[1],
};

const ADDRESSES = [
  ["src_ip", "ipv4", ({ value }) => value.src_ip],
  ["hops[1].addr", "ipv4", ({ value }) => value.hops[1].addr],
  ["peer", "ipv6", ({ value }) => value.peer],
];

/** Expressions as text, each with a plain function that means the same. Values come from the entries, so that some match. */
function expressions(entries) {
  const entry = fc.constantFrom(...entries);
  const integer = fc.constantFrom(...Object.entries(INTEGERS));
  const operator = fc.constantFrom(...Object.entries(OPERATORS));
  const simple = fc.oneof(
    fc
      .tuple(integer, operator, entry, fc.bigInt(-1n, 1n))
      .map(([[name, get], [sign, compare], other, step]) => {
        const value = BigInt(get(other)) + step;
        return [`${name} ${sign} ${value}`, (it) => compare(BigInt(get(it)), value)];
      }),
    fc
      .tuple(integer, operator, integer)
      .map(([[a, getA], [sign, compare], [b, getB]]) => [
        `${a}${sign}${b}`,
        (it) => compare(BigInt(getA(it)), BigInt(getB(it))),
      ]),
    fc
      .tuple(integer, fc.bigInt(0n, 2n ** 64n))
      .map(([[name, get], mask]) => [
        `${name} & 0x${mask.toString(16)}`,
        (it) => (BigInt(get(it)) & mask) !== 0n,
      ]),
    fc
      .tuple(integer, entry, entry)
      .map(([[name, get], a, b]) => [
        `${name} in (${get(a)}, 0..${get(b)})`,
        (it) => get(it) === get(a) || (get(it) >= 0 && get(it) <= get(b)),
      ]),
    fc
      .tuple(fc.constantFrom(...ADDRESSES), entry, fc.integer({ min: 0, max: 32 }))
      .map(([[name, family, get], other, bits]) => {
        const network = new BlockList();
        network.addSubnet(get(other), bits, family);
        return [`${name} in ${get(other)}/${bits}`, (it) => network.check(get(it), family)];
      }),
    entry.map(({ value: { mac } }) => [`mac == ${mac}`, (it) => it.value.mac === mac]),
    fc.constant(["ready", (it) => it.value.ready]),
  );
  return fc.letrec((tie) => ({
    any: fc.oneof(
      { maxDepth: 4 },
      simple,
      tie("any").map(([text, holds]) => [`not (${text})`, (it) => !holds(it)]),
      fc
        .tuple(tie("any"), simple, simple)
        .map(([[a, f], [b, g], [c, h]]) => [
          `(${a}) or not ${b} and ${c}`,
          (it) => f(it) || (!g(it) && h(it)),
        ]),
      fc
        .tuple(tie("any"), tie("any"))
        .map(([[a, f], [b, g]]) => [`(${a}) and (${b})`, (it) => f(it) && g(it)]),
    ),
  })).any;
}

test("where agrees with a plain filter over the decoded dump", async ({ sandbox }) => {
  loadConnections(sandbox, 0);
  using map = open(sandbox, "mixed");
  for (const [key, value] of fc
    .sample(bytesOf(map.layout.valueSize), { ...SEED, numRuns: 200 })
    .entries())
    map.update(key, value);
  const view = new MapView(map);
  const entriesOf = async (query?) => {
    const found = [];
    for await (const entry of view.entries(query)) found.push(entry);
    return found;
  };
  const all = await entriesOf();
  let selective = 0;
  const agrees = async ([where, holds]) => {
    const keys = (await entriesOf({ where })).map(({ key }) => key);
    expect(keys, where).toEqual(all.filter(holds).map(({ key }) => key));
    if (keys.length > 0 && keys.length < all.length) selective++;
  };
  await fc.assert(fc.asyncProperty(expressions(all), agrees), { ...SEED, numRuns: 400 });
  expect(selective).toBeGreaterThan(250);
});

test("a name that the key and the value both have is ambiguous, and its column has the whole path", () => {
  const types = typeFile().mapTypes({ key: "connection", value: "event" });
  const root = (name, base) => ({
    name,
    base,
    form: formOf(shapeOf(types.btf, types[name]), name),
  });
  const members = new Members([root("key", "first"), root("value", "second")]);
  expect(() => members.find("dport")).toThrow(
    "'dport' is ambiguous: it may be key.dport, value.flow.dport",
  );
  expect(members.title(members.find("key.dport"))).toBe("key.dport");
  expect(members.title(members.find("flow.dport"))).toBe("flow.dport");
});
