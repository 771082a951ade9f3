// Single facts from BTF that the kernel has checked, for callers that cannot wait for `Btf` to load.
import { readCString, readU32 } from "../bytes";
import { COMMON_WORDS, itemCountOf, kindNumberOf } from "./record-info";
import { KNOWN_SHAPES, UNKNOWN } from "./shapes";

const [HEADER_LENGTH, TYPES_OFFSET, STRINGS_OFFSET, STRINGS_LENGTH] = [4, 8, 16, 20];

function sectionStart(btf: Buffer, field: number): number {
  return readU32(btf, HEADER_LENGTH) + readU32(btf, field);
}

/** The string section, NULs included. */
export function stringsOf(btf: Buffer): string {
  const start = sectionStart(btf, STRINGS_OFFSET);
  return btf.toString(undefined, start, start + readU32(btf, STRINGS_LENGTH));
}

/** The type must exist. Undefined if one before it is of an unknown kind. */
export function nameOfType(btf: Buffer, id: number): string | undefined {
  const { once, perItem } = KNOWN_SHAPES;
  let at = sectionStart(btf, TYPES_OFFSET);
  for (let passed = 1; passed < id; passed++) {
    const info = readU32(btf, at + 4);
    const kind = kindNumberOf(info);
    const extra = once[kind] as number;
    if (extra === UNKNOWN) return undefined;
    at += 4 * (COMMON_WORDS + extra + (perItem[kind] as number) * itemCountOf(info));
  }
  return readCString(btf, sectionStart(btf, STRINGS_OFFSET) + readU32(btf, at));
}
