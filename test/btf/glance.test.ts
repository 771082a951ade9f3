import { nameOfType, stringsOf } from "../../src/btf/glance";
import { readBtfFile } from "../../src/host/kernel-btf";
import { expect, fixture, test } from "../support/harness";
import { xdpToolsObjects } from "../support/real-objects";

test("a glance gives the names and strings that parsing does", () => {
  for (const object of [fixture("every-kind"), ...xdpToolsObjects()]) {
    const btf = readBtfFile(object);
    const ids = Array.from({ length: btf.endId - 1 }, (_, index) => index + 1);
    expect(ids.map((id) => nameOfType(btf.bytes, id))).toEqual(ids.map((id) => btf.type(id).name));
    expect(stringsOf(btf.bytes)).toBe(btf.sections.strings.toString());
  }
});

test("a glance stops at a type whose length it does not know", () => {
  const bytes = Buffer.from(readBtfFile(fixture("every-kind")).bytes);
  const kindOfFirstType = bytes.readUInt32LE(4) + bytes.readUInt32LE(8) + 7;
  bytes[kindOfFirstType] = 30;
  expect(nameOfType(bytes, 2)).toBeUndefined();
});
