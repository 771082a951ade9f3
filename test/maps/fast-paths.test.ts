// kernels: none

import fc from "fast-check";
import { expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes";
import { Btf } from "../../src/btf/btf";
import { encodeBtf } from "../../src/btf/builder";
import { addValue } from "../../src/btf/value/format";
import { shapeOf } from "../../src/btf/value/shape";
import { KEY, VALUE } from "../../src/cli/commands/map/entry-templates";
import { RecordBatch } from "../../src/map/events/ring-buffer";
import { findEqualRecords, findRecords, spanOf } from "../../src/map/events/ring-records";
import { collectText } from "../../src/text/byte-writer";
import { writeUnsigned } from "../../src/text/digits";
import { addHexArray, hexLines } from "../../src/text/hex";
import { JsonWriter } from "../../src/text/json-writer";
import { TemplateBuilder } from "../../src/text/template";
import { compileTemplate } from "../../src/text/wasm/compiled-template";
import { BPF_RINGBUF_BUSY_BIT, BPF_RINGBUF_DISCARD_BIT } from "../../src/uapi/bpf";
import { INT, member, struct } from "../btf/support";

test("a template writes its text unchanged, whatever that holds", () => {
  const text = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.constantFrom("", "\0", '"); throw 1; ("'),
  );
  const step = fc.tuple(text, fc.constantFrom("first", "second"), fc.nat(7));
  const byte = (out, data, at) => writeUnsigned(out, data.getUint8(at));
  const data = viewOf(Uint8Array.from({ length: 16 }, (_, i) => 17 * i));
  const property = fc.property(fc.array(step), text, (steps, ending) => {
    const builder = new TemplateBuilder();
    let expected = "";
    for (const [before, base, offset] of steps) {
      builder.out.text(before);
      builder.hole(byte, { base, offset });
      expected += `${before}${17 * (offset + (base === "first" ? 1 : 8))}`;
    }
    builder.out.text(ending);
    const template = builder.build();
    const written = collectText((out) => {
      for (let i = 0; i < 3; i++) template(out, data, 1, 8);
    });
    return written === (expected + ending).repeat(3);
  });
  fc.assert(property, { seed: 1 });
});

test("ring-buffer records are found and visited alike, with one length or several", () => {
  const visited = ({ length, count, places }) => {
    const found = [];
    new RecordBatch(Buffer.alloc(length), count, places).forEach((at, size) => {
      found.push([at, size]);
    });
    return { length, count, found };
  };
  const listed = (headers, room, limit) => {
    const found = [];
    let length = 0;
    for (const header of headers) {
      if (length >= room || found.length === limit || header & BPF_RINGBUF_BUSY_BIT) break;
      if (!(header & BPF_RINGBUF_DISCARD_BIT)) found.push([length + 8, header]);
      length += 8 + Math.ceil((header & 0xff) / 8) * 8;
    }
    return { length, count: found.length, found };
  };
  const MOST = 50;
  const upTo = (max) => fc.noBias(fc.nat(max));
  const change = fc.constantFrom(1, 8, BPF_RINGBUF_BUSY_BIT, BPF_RINGBUF_DISCARD_BIT);
  const rings = fc.record({
    size: fc.nat(40),
    count: upTo(MOST),
    changes: fc.array(fc.tuple(upTo(MOST), change), { maxLength: 2 }),
    limit: upTo(2 * MOST),
    cut: fc.nat(3),
  });
  let longEqualRuns = 0;
  const property = fc.property(rings, ({ size, count, changes, limit, cut }) => {
    const changeAt = new Map(changes);
    const headers = Array.from({ length: count }, (_, i) => size + (changeAt.get(i) ?? 0));
    // The data looks like headers, so a search that loses its step is not stopped by chance.
    const words = Int32Array.from(
      headers.flatMap((header) => [header, ...Array(spanOf(header & 0xff) / 4 - 1).fill(size)]),
    );
    const stretch = words.subarray(0, Math.max(0, words.length - 2 * cut));
    const expected = listed(headers, stretch.byteLength, limit);
    expect(visited(findRecords(stretch, limit, new Int32Array(2 * MOST)))).toEqual(expected);
    const equal = findEqualRecords(stretch, limit);
    if (!equal) return;
    if (equal.count > 8) longEqualRuns++;
    expect(visited(equal)).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
  expect(longEqualRuns).toBeGreaterThan(500);
});

/** Both sides of each power of ten and of two, as 64 bits. Narrower fields see the pieces of them. */
const EDGES = Array.from({ length: 64 }, (_, i) => [10n ** BigInt(i % 20), 2n ** BigInt(i)])
  .flat()
  .flatMap((it) => [it - 1n, it, -it, 1n - it]);

test("a compiled template writes what the plain one does, for every width and form", () => {
  const widths = [1, 2, 4, 8].flatMap((size) =>
    [0, 1].map((encoding) => ({ ...INT, name: `i${size}`, size, encoding, bits: 8 * size })),
  );
  const pair = struct("pair", 4, member("é", 3), member("b", 4, 16));
  const arrays = [5, 9].map((type) => ({ kind: "array", name: "", type, indexType: 5, length: 2 }));
  const btf = new Btf(encodeBtf([...widths, pair, ...arrays]));
  const random = fc.sample(fc.bigInt(0n, 2n ** 64n - 1n), { numRuns: 3000, seed: 1 });
  const numbers = [...EDGES, ...random.map((it, i) => it >> BigInt(i % 64))];
  const count = numbers.length;
  const firsts = Buffer.from(BigInt64Array.from(numbers).buffer);
  const seconds = Buffer.concat(Array(5).fill(firsts));
  const data = viewOf(Buffer.concat([firsts, seconds]));

  for (const pretty of [false, true]) {
    const builder = new TemplateBuilder(new JsonWriter(undefined, pretty));
    builder.json.beginArray();
    for (let id = 1; id < btf.endId; id++) addValue(builder, shapeOf(btf, id), KEY, {});
    for (const length of [0, 1, 9, 40]) addHexArray(builder, length, VALUE);
    for (const length of [1, 8, 9, 16, 17, 40]) builder.hole(hexLines(length), VALUE);
    builder.json.end();
    const template = builder.build();
    const plain = collectText((out) => {
      for (let i = 0; i < count; i++) template(out, data, 8 * i, firsts.length + 40 * i);
    });
    const writeRun = compileTemplate(template.pieces(KEY, VALUE), 8, 40);
    expect(plain).toContain("18446744073709551615,-1,");
    expect(collectText((out) => writeRun(out, firsts, seconds, count)) === plain).toBe(true);
  }
});

test("a template that is too long, or has a hole for text, is not compiled", () => {
  const builder = new TemplateBuilder();
  builder.hole(hexLines(4_000_000), VALUE);
  expect(compileTemplate(builder.build().pieces(KEY, VALUE), 0, 4_000_000)).toBeUndefined();
  builder.hole((out) => out.text("text"), VALUE);
  expect(builder.build().pieces).toBeUndefined();
});
