import fc from "fast-check";
import { expect, test } from "vitest";
import { viewOf } from "../../src/bytes";
import { RecordBatch } from "../../src/handles/ring-buffer";
import { findEqualRecords, findRecords, spanOf } from "../../src/handles/ring-records";
import { collectText } from "../../src/text/byte-writer";
import { writeUnsigned } from "../../src/text/digits";
import { TemplateBuilder } from "../../src/text/template";
import { BPF_RINGBUF_BUSY_BIT, BPF_RINGBUF_DISCARD_BIT } from "../../src/uapi/bpf";

test("a template writes the same once it is unrolled, whatever its text holds", () => {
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
      for (let i = 0; i < 1500; i++) template(out, data, 1, 8);
    });
    return written === (expected + ending).repeat(1500);
  });
  fc.assert(property, { seed: 1 });
});

test("ring-buffer records of one length are found as any others are", () => {
  const visited = ({ length, count, places }) => {
    const found = [];
    new RecordBatch(Buffer.alloc(length), count, places).forEach((at, size) => {
      found.push([at, size]);
    });
    return { length, count, found };
  };
  const odd = fc.constantFrom(0, 1, 8, BPF_RINGBUF_BUSY_BIT, BPF_RINGBUF_DISCARD_BIT);
  const changes = fc.array(fc.oneof({ arbitrary: fc.constant(0), weight: 5 }, odd));
  let equalRuns = 0;
  const property = fc.property(
    fc.nat(40),
    changes,
    fc.nat(12),
    fc.nat(3),
    (size, odds, limit, cut) => {
      const words = Int32Array.from(
        odds.flatMap((it) => [size + it, ...Array(spanOf((size + it) & 0xff) / 4 - 1).fill(size)]),
      );
      const stretch = words.subarray(0, Math.max(0, words.length - 2 * cut));
      const equal = findEqualRecords(stretch, limit);
      if (!equal) return;
      if (equal.count > 1) equalRuns++;
      expect(visited(equal)).toEqual(visited(findRecords(stretch, limit, new Int32Array(24))));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 2000 });
  expect(equalRuns).toBeGreaterThan(200);
});
