import { readFileSync } from "node:fs";
import fc from "fast-check";
import { vi } from "vitest";
import { FormatError } from "../../src/base/errors";
import { Btf } from "../../src/btf/btf";
import { encodeBtf } from "../../src/btf/builder";
import { writeCHeader } from "../../src/btf/c/header";
import { writeTypesAsJson, writeTypesAsLines, writeTypesAsText } from "../../src/btf/dump/raw";
import { parseBtfFile } from "../../src/btf/file";
import { TypeRecords } from "../../src/btf/records";
import { WORDS_WORTH_ASSEMBLING } from "../../src/btf/wasm/raw-dump";
import { WINDOW_WORDS, WORDS_WORTH_SCANNING } from "../../src/btf/wasm/scanner";
import { collectText } from "../../src/text/byte-writer";
import { JsonWriter } from "../../src/text/json-writer";
import { expect, fixture, test } from "../support/harness";
import { xdpToolsObjects } from "../support/real-objects";
import { randomTypes } from "./random-types";
import { INT, member, struct, VMLINUX } from "./support";

function withoutWebAssembly(work) {
  vi.stubGlobal("WebAssembly", undefined);
  try {
    return work();
  } finally {
    vi.unstubAllGlobals();
  }
}

function typesOf(path) {
  const btf = parseBtfFile(readFileSync(path));
  return Array.from({ length: btf.endId - 1 }, (_, i) => btf.type(i + 1));
}

const largeEnough = (types) => encodeBtf([...types, wide(WORDS_WORTH_ASSEMBLING / 3)]);

function expectSameDumps(types) {
  const records = new TypeRecords(new Btf(largeEnough(types)));
  for (const write of [
    (out) => writeTypesAsText(records, out),
    (out) => writeTypesAsLines(records, out),
    (out) => writeTypesAsJson(records, new JsonWriter(out, false)),
    (out) => writeTypesAsJson(records, new JsonWriter(out, true)),
  ]) {
    expect(collectText(write)).toBe(withoutWebAssembly(() => collectText(write)));
  }
}

/** What indexing and checking make of some BTF, or their complaint. */
function scanned(bytes) {
  try {
    const { starts, kinds, used } = new TypeRecords(new Btf(bytes));
    return [starts, kinds, used.subarray(1)].map((it) => it.join()).join("\n");
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    return error.message;
  }
}

const wide = (count) =>
  struct("wide", 4 * count, ...Array.from({ length: count }, (_, i) => member(`m${i}`, 1, 32 * i)));

test("the raw dump's fast path writes what the plain path does", () => {
  for (const path of [fixture("every-kind"), xdpToolsObjects()[0]]) {
    expectSameDumps(typesOf(path));
  }
  // One overflows the room for text, and one the window.
  const long = { kind: "typedef", name: "long".repeat(60_000), type: 1 };
  expectSameDumps([INT, long, wide(5000), wide(WINDOW_WORDS), wide(0)]);
});

test("it does so for any name and any number", () => {
  const name = fc.string({ unit: fc.constantFrom(...'ab_ ~!"\\\x01\x1f\x7fé€'), maxLength: 9 });
  const edges = Array.from({ length: 10 }, (_, i) => [10 ** i - 1, 10 ** i]).flat();
  const word = fc.oneof(fc.constantFrom(...edges, 2 ** 31, 2 ** 32 - 1), fc.nat(2 ** 32 - 1));
  const types = fc.tuple(name, word, fc.boolean()).map(([name, word, signed]) => [
    struct(name, word, member(name, 1, word)),
    {
      kind: "enum",
      name,
      size: 4,
      signed,
      values: [{ name, value: BigInt(signed ? word | 0 : word) }],
    },
    { kind: "decl_tag", name, type: 1, componentIndex: word | 0, isAttribute: signed },
  ]);
  expectSameDumps([INT, ...fc.sample(types, { numRuns: 3000, seed: 1 }).flat()]);
});

test("the kernel's BTF is indexed and checked as on the plain path", () => {
  const bytes = readFileSync(VMLINUX);
  const fast = scanned(bytes);
  expect(fast.length).toBeGreaterThan(100_000);
  expect(fast === withoutWebAssembly(() => scanned(bytes))).toBe(true);
});

test("so is large BTF with any one word damaged", () => {
  const types = typesOf(fixture("every-kind"));
  const real = new Btf(encodeBtf(types));
  const bytes = encodeBtf([...types, wide(WORDS_WORTH_SCANNING), wide(3)]);
  const { words, strings } = new Btf(bytes).sections;
  const places = [...real.sections.words.keys(), ...[1, 2, 3, 11, 12].map((i) => words.length - i)];
  const values = [types.length + 2, types.length + 3, strings.length, 2 ** 32 - 1, 0x04000004];
  const outcomes = new Set();
  for (const [i, at] of places.entries()) {
    const sound = words[at];
    for (const value of [values[i % values.length], values[(i + 2) % values.length]]) {
      words[at] = value;
      const fast = scanned(bytes);
      expect(fast, `word ${at} as ${value}`).toBe(withoutWebAssembly(() => scanned(bytes)));
      outcomes.add(fast.match(/unknown kind|ends inside|or type|or prototype|\n/)[0]);
    }
    words[at] = sound;
  }
  expect(outcomes.size).toBe(5);
});

/** A C header, or the complaint. */
function headerOf(records, options) {
  try {
    return collectText((out) => writeCHeader(records, out, options));
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    return error.message;
  }
}

test("both builds of the C writer give the kernel the same header", () => {
  const records = new TypeRecords(new Btf(readFileSync(VMLINUX)));
  const instances = vi.spyOn(WebAssembly, "Instance");
  const compiled = headerOf(records, {});
  expect(instances).toHaveBeenCalledOnce();
  instances.mockRestore();
  expect(compiled).toContain("\nstruct task_struct {\n");
  expect(compiled === withoutWebAssembly(() => headerOf(records, {}))).toBe(true);
});

test("they give any types the same header, or the same complaint", () => {
  const outcomes = new Set();
  for (const [i, types] of fc.sample(randomTypes, { numRuns: 1500, seed: 1 }).entries()) {
    const records = new TypeRecords(new Btf(encodeBtf(types)));
    const options = [{}, { unsorted: true }, { roots: [types.length, 1] }][i % 3];
    const compiled = headerOf(records, options);
    expect(compiled).toBe(withoutWebAssembly(() => headerOf(records, options)));
    outcomes.add(compiled.match(/^#ifndef|cyclic|too large|contains itself/)?.[0]);
  }
  expect([...outcomes].sort()).toEqual(["#ifndef", "contains itself", "cyclic", "too large"]);
});

test("a dump is the same under a limit on address space that rules WebAssembly out", ({
  sandbox,
}) => {
  const dump = `$TSBPF btf dump file ${sandbox.file("types", largeEnough([INT]))}`;
  const both = `${dump}; ${dump} format c`;
  expect(sandbox.sh(`ulimit -v 4000000; ${both}`)).toBe(sandbox.sh(both));
});
