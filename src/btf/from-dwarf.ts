import { FormatError, within } from "../base/errors";
import { MAX_TYPE_DEPTH } from "../base/limits";
import { type DwarfEntry, readDwarfEntries } from "../elf/dwarf/entries";
import type { ElfFile } from "../elf/file";
import { BTF_INT_BOOL, BTF_INT_SIGNED } from "../uapi/btf";
import { Btf } from "./btf";
import { encodeBtf } from "./builder";
import type { BtfMember, BtfType, TypeId } from "./types";

const TAGS = {
  array: 0x01,
  enum: 0x04,
  parameter: 0x05,
  member: 0x0d,
  pointer: 0x0f,
  struct: 0x13,
  typedef: 0x16,
  union: 0x17,
  range: 0x21,
  base: 0x24,
  enumerator: 0x28,
  variable: 0x34,
};
/** const, volatile, restrict and _Atomic, which change nothing in how a value is read. */
const QUALIFIERS = [0x26, 0x35, 0x37, 0x47];
const ENCODINGS = { boolean: 2n, float: 4n, signed: 5n, signedCharacter: 6n };
const MAX_MEMBERS = 0xffff;

/** The types of a file's DWARF. A compiler puts those that only local variables have nowhere else. */
export interface DebugTypes {
  /** Every pointer in it is `void *`. */
  readonly btf: Btf;
  /** The types that variables and parameters have, or point to. */
  readonly ofVariables: ReadonlySet<TypeId>;
}

const known = new WeakMap<ElfFile, DebugTypes | undefined>();

/** Undefined for a file without DWARF. */
export function debugTypes(elf: ElfFile): DebugTypes | undefined {
  if (!known.has(elf)) {
    const entries = readDwarfEntries(elf);
    known.set(
      elf,
      entries.size > 0 ? within("its DWARF", () => new TypeTranslation(entries).all()) : undefined,
    );
  }
  return known.get(elf);
}

class TypeTranslation {
  private readonly ids = new Map<DwarfEntry, TypeId>();
  private readonly types: BtfType[] = [
    { kind: "int", name: "unsigned int", size: 4, encoding: 0, bitOffset: 0, bits: 32 },
  ];

  constructor(private readonly entries: ReadonlyMap<number, DwarfEntry>) {}

  all(): DebugTypes {
    const ofVariables = new Set<TypeId>();
    for (const entry of this.entries.values()) {
      if ([TAGS.struct, TAGS.union, TAGS.enum, TAGS.typedef, TAGS.base].includes(entry.tag))
        this.idOf(entry, 0);
      if (entry.tag !== TAGS.variable && entry.tag !== TAGS.parameter) continue;
      const type = this.bare(this.target(entry));
      ofVariables.add(
        this.idOf(type?.tag === TAGS.pointer ? this.bare(this.target(type)) : type, 0),
      );
    }
    return { btf: new Btf(encodeBtf(this.types)), ofVariables };
  }

  private target({ type }: DwarfEntry): DwarfEntry | undefined {
    return type === undefined ? undefined : this.entries.get(Number(type));
  }

  /** Without qualifiers and typedefs. */
  private bare(start: DwarfEntry | undefined): DwarfEntry | undefined {
    let entry = start;
    for (
      let depth = 0;
      entry && (entry.tag === TAGS.typedef || QUALIFIERS.includes(entry.tag));
      depth++
    ) {
      if (depth > MAX_TYPE_DEPTH) throw tooDeep();
      entry = this.target(entry);
    }
    return entry;
  }

  private idOf(entry: DwarfEntry | undefined, depth: number): TypeId {
    if (!entry) return 0;
    if (depth > MAX_TYPE_DEPTH) throw tooDeep();
    const id = this.ids.get(entry) ?? this.translate(entry, depth + 1);
    this.ids.set(entry, id);
    return id;
  }

  private translate(entry: DwarfEntry, depth: number): TypeId {
    const { tag, name = "", children } = entry;
    const size = Number(entry.byteSize ?? 0n);
    const inner = (): TypeId => this.idOf(this.target(entry), depth);
    if (QUALIFIERS.includes(tag)) return inner();
    if (children.length > MAX_MEMBERS) throw new FormatError(`'${name}' has too many members`);
    switch (tag) {
      case TAGS.base:
        return this.types.push(baseType(entry));
      case TAGS.pointer:
        return this.types.push({ kind: "ptr", name: "", type: 0 });
      case TAGS.typedef:
        return this.types.push({ kind: "typedef", name, type: inner() });
      case TAGS.array:
        return children.reduceRight((type, { tag, count, upperBound = -1n }) => {
          const length = Number(BigInt.asUintN(32, count ?? upperBound + 1n));
          return tag === TAGS.range
            ? this.types.push({ kind: "array", name: "", type, indexType: 1, length })
            : type;
        }, inner());
      case TAGS.enum: {
        const values = children
          .filter(({ tag }) => tag === TAGS.enumerator)
          .map(({ name = "", constant = 0n }) => ({ name, value: constant }));
        const signed = values.some(({ value }) => value < 0n);
        return this.types.push({
          kind: size === 8 ? "enum64" : "enum",
          name,
          size: size || 4,
          signed,
          values,
        });
      }
      case TAGS.struct:
      case TAGS.union: {
        if (entry.isDeclaration)
          return this.types.push({ kind: "fwd", name, isUnion: tag === TAGS.union });
        const members = children
          .filter(({ tag }) => tag === TAGS.member)
          .map((it) => this.member(it, depth));
        const hasBitfields = members.some(({ bitSize }) => bitSize > 0);
        return this.types.push({
          kind: tag === TAGS.union ? "union" : "struct",
          name,
          size,
          hasBitfields,
          members,
        });
      }
      default:
        return 0;
    }
  }

  private member(entry: DwarfEntry, depth: number): BtfMember {
    const {
      name = "",
      location = 0n,
      bitSize = 0n,
      bitOffset,
      byteSize = 0n,
      dataBitOffset,
    } = entry;
    // Before DWARF 4, a bitfield is placed from the highest bit of the word that holds it.
    const inWord =
      bitOffset === undefined ? 0n : 8n * byteSize - BigInt.asIntN(64, bitOffset) - bitSize;
    const start = dataBitOffset ?? 8n * location + inWord;
    return {
      name,
      type: this.idOf(this.target(entry), depth),
      bitOffset: Number(start),
      bitSize: Number(bitSize),
    };
  }
}

function baseType({ name = "", byteSize = 1n, encoding }: DwarfEntry): BtfType {
  const size = Number(byteSize);
  if (encoding === ENCODINGS.float) return { kind: "float", name, size };
  const isSigned = encoding === ENCODINGS.signed || encoding === ENCODINGS.signedCharacter;
  const kind = encoding === ENCODINGS.boolean ? BTF_INT_BOOL : isSigned ? BTF_INT_SIGNED : 0;
  return { kind: "int", name, size, encoding: kind, bitOffset: 0, bits: Math.min(8 * size, 128) };
}

function tooDeep(): FormatError {
  return new FormatError(`a type is nested more than ${MAX_TYPE_DEPTH} deep`);
}
