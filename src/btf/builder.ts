import { viewOf } from "../base/bytes";
import { FormatError } from "../base/errors";
import { StringTable } from "../elf/string-table";
import { Btf } from "./btf";
import { BTF_MAGIC, BTF_VERSION } from "./header";
import { type BtfType, DAMAGED, KINDS, type TypeId } from "./types";

/** Makes new BTF, from nothing or as a changed copy. */
export class BtfBuilder {
  /** What was added or replaced. The other types are copied without being decoded. */
  private readonly changed = new Map<TypeId, BtfType>();
  private readonly strings: StringTable;
  private nextId: TypeId;

  /** A copy keeps every type id and string offset, so .BTF.ext records stay true. */
  constructor(private readonly original?: Btf) {
    this.strings = new StringTable(original?.sections.strings);
    this.nextId = original?.endId ?? 1;
  }

  get endId(): TypeId {
    return this.nextId;
  }

  type(id: TypeId): BtfType {
    const type = this.changed.get(id) ?? this.original?.type(id);
    if (!type) throw new FormatError(`the BTF refers to a type that it lacks; ${DAMAGED}`);
    return type;
  }

  add(type: BtfType): TypeId {
    this.changed.set(this.nextId, type);
    return this.nextId++;
  }

  replace(id: TypeId, type: BtfType): void {
    this.changed.set(id, type);
  }

  encode(): Buffer {
    const old = this.original?.sections.words ?? new Uint32Array(0);
    const startOf = (id: TypeId): number => this.original?.table.offsets[id - 1] ?? old.length;
    const pieces: (Uint32Array | number[])[] = [];
    let next = 1;
    for (const [id, type] of [...this.changed].sort(([a], [b]) => a - b)) {
      pieces.push(old.subarray(startOf(next), startOf(id)), encodeType(type, this.strings));
      next = id + 1;
    }
    pieces.push(old.subarray(startOf(next)));
    const types = Buffer.concat(
      pieces.map((words) => new Uint8Array(new Uint32Array(words).buffer)),
    );
    const text = this.strings.encode();
    return Buffer.concat([
      encodeWords([0, types.length, types.length, text.length], [], true),
      types,
      text,
    ]);
  }
}

/** Raw BTF of `types`, which get ids in order. Their names are added to `strings`. */
export function encodeBtf(
  types: readonly BtfType[],
  strings = new StringTable(),
  littleEndian = true,
): Buffer {
  return encodeRecords(encodeTypes(types, strings), strings, littleEndian, "short");
}

export function encodeTypes(types: readonly BtfType[], strings: StringTable): number[] {
  const words: number[] = [];
  for (const type of types) for (const word of encodeType(type, strings)) words.push(word);
  return words;
}

/**
 * Raw BTF from the words of its types, once every string is in `strings`. The long header, which
 * libbpf writes from 1.8 on, also places a layout section, and that is left empty.
 */
export function encodeRecords(
  words: number[],
  strings: StringTable,
  littleEndian: boolean,
  header: "short" | "long",
): Buffer {
  const text = strings.encode();
  const length = words.length * 4;
  const places = [0, length, length, text.length, ...(header === "long" ? [0, 0] : [])];
  return Buffer.concat([encodeWords(places, words, littleEndian), text]);
}

/** Split BTF of `types`, whose ids follow those of `base`. */
export function splitBtf(types: readonly BtfType[], base: Btf): Btf {
  const strings = new StringTable(Buffer.alloc(0), base.sections.strings.length);
  return new Btf(encodeBtf(types, strings), base);
}

/** The header that .BTF and .BTF.ext share, with these offsets and lengths, and then `body`. */
export function encodeWords(places: number[], body: number[], littleEndian: boolean): Buffer {
  const header = [0, 8 + 4 * places.length, ...places];
  const bytes = Buffer.from(Uint32Array.from(header.concat(body)).buffer);
  if (!littleEndian) bytes.swap32();
  viewOf(bytes).setUint16(0, BTF_MAGIC, littleEndian);
  bytes[2] = BTF_VERSION;
  return bytes;
}

function encodeType(type: BtfType, strings: StringTable): number[] {
  const name = strings.add(type.name);
  const start = (sizeOrType: number, count = 0, flag = false): number[] => [
    name,
    (Number(flag) << 31) | (KINDS.indexOf(type.kind) << 24) | count,
    sizeOrType,
  ];
  const low = (value: bigint): number => Number(BigInt.asUintN(32, value));

  switch (type.kind) {
    case "void":
      throw new FormatError("void has no BTF record");
    case "int":
      return [...start(type.size), (type.encoding << 24) | (type.bitOffset << 16) | type.bits];
    case "float":
      return start(type.size);
    case "array":
      return [...start(0), type.type, type.indexType, type.length];
    case "struct":
    case "union":
      return start(type.size, type.members.length, type.hasBitfields).concat(
        type.members.flatMap((member) => [
          strings.add(member.name),
          member.type,
          member.bitOffset | (member.bitSize << 24),
        ]),
      );
    case "enum":
    case "enum64":
      return start(type.size, type.values.length, type.signed).concat(
        type.values.flatMap(({ name, value }) => [
          strings.add(name),
          low(value),
          ...(type.kind === "enum64" ? [low(value >> 32n)] : []),
        ]),
      );
    case "fwd":
      return start(0, 0, type.isUnion);
    case "func":
      return start(type.type, type.linkage);
    case "func_proto":
      return start(type.type, type.params.length).concat(
        type.params.flatMap((param) => [strings.add(param.name), param.type]),
      );
    case "var":
      return [...start(type.type), type.linkage];
    case "datasec":
      return start(type.size, type.entries.length).concat(
        type.entries.flatMap((entry) => [entry.type, entry.offset, entry.size]),
      );
    case "decl_tag":
      return [...start(type.type, 0, type.isAttribute), type.componentIndex];
    case "type_tag":
      return start(type.type, 0, type.isAttribute);
    default:
      return start(type.type);
  }
}
