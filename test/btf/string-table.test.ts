// kernels: none

import fc from "fast-check";
import { expect, test } from "vitest";
import { StringTable } from "../../src/elf/string-table";

test("a string keeps its first offset, whether it is searched for or indexed", () => {
  // "Ã©" is how "é" reads bytewise, and "b" is the end of "ab".
  const text = fc.constantFrom("", "a", "b", "ab", "abc", "é", "Ã©");
  const texts = fc.array(text, { maxLength: 12 });
  const property = fc.property(texts, fc.nat(40), texts, (stored, fillers, wanted) => {
    const names = Array.from({ length: fillers }, (_, i) => `name${i}`);
    const all = ["", ...names, ...stored];
    const bytesOf = (list) => Buffer.from(list.map((it) => `${it}\0`).join(""));
    const table = new StringTable(bytesOf(all));
    for (const it of [...names, ...wanted]) {
      if (!all.includes(it)) all.push(it);
      expect(table.add(it), it).toBe(bytesOf(all.slice(0, all.indexOf(it))).length);
    }
    expect(table.encode()).toEqual(bytesOf(all));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
