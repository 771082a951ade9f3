import { readFileSync } from "node:fs";
import { findSection, parseElf } from "../../src/elf/file";

/** An object's bytes with one section's contents changed; the new ones go at the file's end. */
export function withSection(path, name, change) {
  const bytes = readFileSync(path);
  const { index, data } = findSection(parseElf(bytes), name);
  const contents = change(Buffer.from(data));
  const header = Number(bytes.readBigUInt64LE(40)) + index * 64;
  bytes.writeBigUInt64LE(BigInt(bytes.length), header + 24);
  bytes.writeBigUInt64LE(BigInt(contents.length), header + 32);
  return Buffer.concat([bytes, contents]);
}
