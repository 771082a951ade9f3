import { FormatError } from "../base/errors";
import { COMMON_WORDS, itemCountOf, kindNumberOf } from "./record-info";
import { type BtfType, KINDS } from "./types";

/** Decodes the record at word `at`, whose bounds the TypeTable has checked. */
export function decodeType(
  words: Uint32Array,
  at: number,
  string: (offset: number) => string,
): BtfType {
  const word = (index: number): number => words[at + index] as number;
  const name = string(word(0));
  const flag = word(1) >>> 31 === 1;
  const count = itemCountOf(word(1));
  const size = word(2);
  const type = size;
  const items = <T>(stride: number, read: (first: number) => T): T[] => {
    const list: T[] = [];
    for (let i = 0; i < count; i++) list.push(read(COMMON_WORDS + i * stride));
    return list;
  };

  const kind = KINDS[kindNumberOf(word(1))];
  switch (kind) {
    case "int": {
      const data = word(3);
      const encoding = (data >>> 24) & 0xf;
      return { kind, name, size, encoding, bitOffset: (data >>> 16) & 0xff, bits: data & 0xff };
    }
    case "float":
      return { kind, name, size };
    case "ptr":
    case "typedef":
    case "volatile":
    case "const":
    case "restrict":
      return { kind, name, type };
    case "array":
      return { kind, name, type: word(3), indexType: word(4), length: word(5) };
    case "struct":
    case "union": {
      const members = items(3, (first) => {
        // Not through `word`: members are most of what a load decodes.
        const place = words[at + first + 2] as number;
        return {
          name: string(words[at + first] as number),
          type: words[at + first + 1] as number,
          bitOffset: flag ? place & 0xffffff : place,
          bitSize: flag ? place >>> 24 : 0,
        };
      });
      return { kind, name, size, hasBitfields: flag, members };
    }
    case "enum": {
      const values = items(2, (first) => ({
        name: string(word(first)),
        value: BigInt(flag ? word(first + 1) | 0 : word(first + 1)),
      }));
      return { kind, name, size, signed: flag, values };
    }
    case "enum64": {
      const values = items(3, (first) => {
        const high = flag ? word(first + 2) | 0 : word(first + 2);
        return {
          name: string(word(first)),
          value: (BigInt(high) << 32n) | BigInt(word(first + 1)),
        };
      });
      return { kind, name, size, signed: flag, values };
    }
    case "fwd":
      return { kind, name, isUnion: flag };
    case "func":
      return { kind, name, type, linkage: count };
    case "func_proto": {
      const params = items(2, (first) => ({ name: string(word(first)), type: word(first + 1) }));
      return { kind, name, type, params };
    }
    case "var":
      return { kind, name, type, linkage: word(3) };
    case "datasec": {
      const entries = items(3, (first) => ({
        type: word(first),
        offset: word(first + 1),
        size: word(first + 2),
      }));
      return { kind, name, size, entries };
    }
    case "decl_tag":
      return { kind, name, type, componentIndex: word(3) | 0, isAttribute: flag };
    case "type_tag":
      return { kind, name, type, isAttribute: flag };
    default:
      throw new FormatError(`BTF kind ${kindNumberOf(word(1))} is newer than this tsbpf`);
  }
}
