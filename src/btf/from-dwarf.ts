import { FormatError, within } from "../base/errors";
import { MAX_TYPE_DEPTH } from "../base/limits";
import { type DwarfEntry, readDwarfEntries } from "../elf/dwarf/entries";
import type { ElfFile } from "../elf/file";
import { BTF_INT_BOOL, BTF_INT_SIGNED } from "../uapi/btf";
import { Btf } from "./btf";
import { encodeBtf } from "./builder";
import type { BtfMember, BtfType, TypeId } from "./types";
import { VARIANT_TAG } from "./value/shape";

const TAGS = {
  array: 0x01,
  class: 0x02,
  enum: 0x04,
  parameter: 0x05,
  member: 0x0d,
  pointer: 0x0f,
  unit: 0x11,
  struct: 0x13,
  typedef: 0x16,
  union: 0x17,
  variant: 0x19,
  inheritance: 0x1c,
  memberPointer: 0x1f,
  range: 0x21,
  base: 0x24,
  enumerator: 0x28,
  function: 0x2e,
  variantPart: 0x33,
  variable: 0x34,
  namespace: 0x39,
};
const NAMED_TYPES = [TAGS.struct, TAGS.class, TAGS.union, TAGS.enum, TAGS.typedef, TAGS.base];
const BIG_ENDIAN = 1n;
/** Pointers, and the two kinds of reference. */
const POINTERS = [TAGS.pointer, 0x10, 0x42];
/** const, volatile, restrict and _Atomic, which change nothing in how a value is read. */
const QUALIFIERS = [0x26, 0x35, 0x37, 0x47];
const ENCODINGS = { boolean: 2n, float: 4n, signed: 5n, signedCharacter: 6n };
const SUBROUTINE_TYPE = 0x15;
const MAX_MEMBERS = 0xffff;

/** The types of a file's DWARF. A compiler puts those that only local variables have nowhere else. */
export interface DebugTypes {
  /** Every pointer in it is `void *`. */
  readonly btf: Btf;
  /** The types that variables and parameters have, or point to. */
  readonly ofVariables: ReadonlySet<TypeId>;
  /** The variables and parameters of a function, with those of all that is inlined into it. */
  variablesIn(name: string): LocalVariable[];
}

export interface LocalVariable {
  readonly name: string;
  /** Of a pointer, what it points to. */
  readonly typeId: TypeId;
  readonly isPointer: boolean;
}

const known = new WeakMap<ElfFile, DebugTypes | FormatError | undefined>();

/** Undefined for a file without DWARF, and for one whose DWARF cannot be read. */
export function debugTypes(elf: ElfFile): DebugTypes | undefined {
  const types = readOnce(elf);
  return types instanceof FormatError ? undefined : types;
}

export function whyNoDebugTypes(elf: ElfFile | undefined): string | undefined {
  const types = elf && readOnce(elf);
  return types instanceof FormatError ? types.message : undefined;
}

function readOnce(elf: ElfFile): DebugTypes | FormatError | undefined {
  if (known.has(elf)) return known.get(elf);
  try {
    const entries = readDwarfEntries(elf);
    known.set(
      elf,
      entries.size > 0 ? within("its DWARF", () => new TypeTranslation(entries).all()) : undefined,
    );
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    known.set(elf, error);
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
    const variables = new Map<DwarfEntry, LocalVariable>();
    const functions: DwarfEntry[] = [];
    for (const entry of this.entries.values()) {
      if (NAMED_TYPES.includes(entry.tag)) this.idOf(entry, 0);
      if (entry.tag === TAGS.unit) this.qualify(entry, "", 0);
      if (entry.tag === TAGS.function) functions.push(entry);
      if ((entry.tag !== TAGS.variable && entry.tag !== TAGS.parameter) || !entry.type) continue;
      const type = this.bare(this.target(entry));
      const isPointer = type !== undefined && POINTERS.includes(type.tag);
      const typeId = this.idOf(this.target(isPointer ? type : entry), 0);
      variables.set(entry, { name: entry.name ?? "", typeId, isPointer });
    }
    const btf = new Btf(encodeBtf(this.types));
    // A parameter without a name is that of a function's type, of which the kernel's structs have thousands.
    const named = [...variables.values()].filter(({ name }) => name);
    return {
      btf,
      ofVariables: new Set(named.map(({ typeId }) => btf.resolveId(typeId))),
      variablesIn: (name) => {
        const scopes = new Set(functions.filter((it) => (this.originOf(it) ?? it).name === name));
        for (const scope of scopes)
          for (const it of [this.originOf(scope) ?? [], scope.children].flat()) scopes.add(it);
        return [...scopes].flatMap((it) => variables.get(it) ?? []);
      },
    };
  }

  /** Gives each type within a namespace or a class its full name too. */
  private qualify({ children }: DwarfEntry, prefix: string, depth: number): void {
    for (const it of depth < MAX_TYPE_DEPTH ? children : []) {
      const isType = NAMED_TYPES.includes(it.tag);
      if (!it.name || (!isType && it.tag !== TAGS.namespace)) continue;
      if (isType && prefix && !it.isDeclaration)
        this.types.push({ kind: "typedef", type: this.idOf(it, 0), name: prefix + it.name });
      this.qualify(it, `${prefix}${it.name}::`, depth + 1);
    }
  }

  /** The entry of which this one is an inlined copy or the definition. */
  private originOf({ origin, specification }: DwarfEntry): DwarfEntry | undefined {
    return this.entries.get(Number(origin ?? specification));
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
    if (POINTERS.includes(tag)) return this.types.push({ kind: "ptr", name: "", type: 0 });
    switch (tag) {
      case TAGS.base:
        if (entry.endianity === BIG_ENDIAN)
          return this.types.push({
            kind: "typedef",
            name: `__be${8 * size}`,
            type: this.types.push(baseType(entry)),
          });
        // Rust's `()` takes no room.
        return this.types.push(
          entry.byteSize === 0n ? composite("struct", name, 0, []) : baseType(entry),
        );
      case TAGS.memberPointer: {
        const byteSize = this.target(entry)?.tag === SUBROUTINE_TYPE ? 16n : 8n;
        return this.types.push(baseType({ ...entry, byteSize }));
      }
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
      case TAGS.class:
      case TAGS.union: {
        if (entry.isDeclaration)
          return this.types.push({ kind: "fwd", name, isUnion: tag === TAGS.union });
        const part = children.find((it) => it.tag === TAGS.variantPart);
        const members = part ? this.variants(part, size, depth) : this.members(children, depth);
        return this.types.push(
          composite(tag === TAGS.union ? "union" : "struct", name, size, members),
        );
      }
      default:
        return 0;
    }
  }

  /** A base class's members count as the class's own. A static member lies elsewhere, and a virtual base at no fixed place. */
  private members(children: readonly DwarfEntry[], depth: number): BtfMember[] {
    const own = children.filter(({ tag, isDeclaration }) => tag === TAGS.member && !isDeclaration);
    const bases = children.filter(
      ({ tag, location }) => tag === TAGS.inheritance && location !== undefined,
    );
    const taken = new Set(own.map(({ name }) => name));
    const inherited = bases.map((base) => {
      const type = this.bare(this.target(base));
      const names = type?.children.flatMap((it) => (it.tag === TAGS.member && it.name) || []) ?? [];
      const isHidden = names.some((it) => taken.has(it));
      for (const it of names) taken.add(it);
      return { ...this.member(base, depth), name: isHidden ? (type?.name ?? "") : "" };
    });
    return [...inherited, ...own.map((it) => this.member(it, depth))].sort(
      (a, b) => a.bitOffset - b.bitOffset,
    );
  }

  /** An enum of Rust becomes its tag, and a union with an arm for each variant. */
  private variants(
    { children, discriminant }: DwarfEntry,
    size: number,
    depth: number,
  ): BtfMember[] {
    const variants = children.flatMap(({ tag, children: [arm], discriminantValue: value }) =>
      tag === TAGS.variant && arm ? { value, ...this.member(arm, depth) } : [],
    );
    const arms = {
      name: "",
      type: this.types.push(composite("union", "", size, variants)),
      bitOffset: 0,
      bitSize: 0,
    };
    const stored = this.entries.get(Number(discriminant));
    if (!stored) return [arms];
    const bytes = Math.min(Number(this.bare(this.target(stored))?.byteSize ?? 1n), 8);
    const values = variants.flatMap(({ name, value }) =>
      value === undefined ? [] : { name, value: BigInt.asUintN(8 * bytes, value) },
    );
    const type = this.types.push({
      kind: bytes === 8 ? "enum64" : "enum",
      name: "",
      size: bytes,
      signed: false,
      values,
    });
    return [{ ...this.member(stored, depth), name: VARIANT_TAG, type }, arms];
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

function composite(
  kind: "struct" | "union",
  name: string,
  size: number,
  members: BtfMember[],
): BtfType {
  return { kind, name, size, hasBitfields: members.some(({ bitSize }) => bitSize > 0), members };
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
