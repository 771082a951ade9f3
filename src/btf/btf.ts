import { asBuffer, readCString } from "../base/bytes";
import { FormatError } from "../base/errors";
import { MAX_TYPE_DEPTH } from "../base/limits";
import { decodeType } from "./decode";
import { type BtfSections, readBtfSections } from "./header";
import { HashedNames } from "./lookup/hashed";
import type { NameLookup } from "./lookup/names";
import { type MemorySearch, SearchedNames } from "./lookup/searched";
import { SortedNames, seemsSorted } from "./lookup/sorted";
import { TypeTable } from "./type-table";
import {
  type BtfKind,
  type BtfType,
  DAMAGED,
  isComposite,
  isModifier,
  KINDS,
  type TypeId,
  type TypeOfKind,
} from "./types";

export const POINTER_SIZE = 8;
const VOID: BtfType = { kind: "void", name: "" };

/** @internal Says that the kernel has checked the bytes, so types are walked only as far as they are wanted. */
export interface KernelTrust {
  /** For BTF without a base, that has each string once: lets names be found without an index. */
  readonly search?: MemorySearch;
}

/**
 * A read-only table of BTF types: an index over the bytes, decoded type by type on demand.
 * @throws FormatError, from any member, if the bytes are malformed or a type does not exist.
 * @kernel none
 */
export class Btf {
  readonly bytes: Buffer;
  /** The BTF that it continues, if it is split. */
  readonly base?: Btf | undefined;
  /** The id of the first type of its own: 1, or the one after its base's last. */
  readonly firstId: TypeId;
  /** @internal The undecoded form, for code that walks every type and must be fast. */
  readonly sections: BtfSections;
  /** @internal */
  readonly table: TypeTable;
  private readonly baseStrings: Buffer;
  private readonly decoded = new Map<TypeId, BtfType>();
  private readonly search: MemorySearch | undefined;
  private chosenLookup: NameLookup | undefined;

  /** `base` is the BTF that split BTF, such as a module's, continues. */
  constructor(bytes: Uint8Array, base?: Btf);
  /** @internal */
  constructor(bytes: Uint8Array, base: Btf | undefined, trust: KernelTrust);
  constructor(bytes: Uint8Array, base?: Btf, trust?: KernelTrust) {
    this.base = base;
    if (base?.base) throw new FormatError("the base of split BTF cannot itself be split");
    this.bytes = asBuffer(bytes);
    this.sections = readBtfSections(this.bytes, base !== undefined);
    this.table = new TypeTable(this.sections);
    this.baseStrings = base?.sections.strings ?? Buffer.alloc(0);
    this.firstId = base?.endId ?? 1;
    this.search = trust?.search;
    if (!trust) this.table.complete();
  }

  /** One more than the highest id. */
  get endId(): TypeId {
    return this.firstId + this.table.offsets.length;
  }

  /** The string at an offset in the string section. */
  string(offset: number): string {
    if (offset < this.baseStrings.length) return readCString(this.baseStrings, offset);
    const own = offset - this.baseStrings.length;
    if (own >= this.sections.strings.length) {
      throw new FormatError(`BTF string offset ${offset} is past the string section`);
    }
    return readCString(this.sections.strings, own);
  }

  /** The type with this id. It throws FormatError if there is none. */
  type(id: TypeId): BtfType {
    if (id === 0) return VOID;
    if (this.base && id < this.firstId) return this.base.type(id);
    let type = this.decoded.get(id);
    if (!type) {
      const at = this.table.offsetAt(id - this.firstId);
      if (at === undefined)
        throw new FormatError(`the BTF refers to a type that it lacks; ${DAMAGED}`);
      type = decodeType(this.sections.words, at, (offset) => this.string(offset));
      this.decoded.set(id, type);
    }
    return type;
  }

  /** @internal A type as its author knows it, such as `struct flow`. */
  label(id: TypeId): string {
    const type = this.type(id);
    if (type.kind === "void") return "void";
    const kind =
      type.kind === "fwd" ? (type.isUnion ? "union" : "struct") : type.kind.replace("64", "");
    if (!type.name)
      return `an unnamed ${{ ptr: "pointer", func_proto: "function type" }[kind] ?? kind}`;
    return /^(struct|union|enum)$/.test(kind) ? `${kind} ${type.name}` : `'${type.name}'`;
  }

  /** @internal For a type that has no values. */
  sizeless(id: TypeId): FormatError {
    const own = this.resolveId(id);
    const label = this.label(own);
    if (this.type(own).kind !== "fwd")
      return new FormatError(`${label} has no size; use a type of data`);
    return new FormatError(
      `${label} is only declared in the BTF, and has no size; define it, and if clang leaves it out all the same, add a global variable of it: '${label} keep;'`,
    );
  }

  /** @internal */
  nestedTooDeeply(id: TypeId): FormatError {
    return new FormatError(
      `${this.label(id)} is cyclic, or nested more than ${MAX_TYPE_DEPTH} deep`,
    );
  }

  /** The type with this id, which must be of one of these kinds. */
  expect<K extends BtfKind>(id: TypeId, ...kinds: K[]): TypeOfKind<K> {
    const type = this.type(id);
    if (!(kinds as BtfKind[]).includes(type.kind)) {
      throw new FormatError(
        `${this.label(id)} stands where the BTF needs a ${kinds.join(" or ")}; ${DAMAGED}`,
      );
    }
    return type as TypeOfKind<K>;
  }

  /** Its own types of one kind, in order. */
  *ofKind<K extends BtfKind>(kind: K): Generator<[TypeId, TypeOfKind<K>]> {
    const { kinds } = this.table;
    const number = KINDS.indexOf(kind);
    for (let i = kinds.indexOf(number); i >= 0; i = kinds.indexOf(number, i + 1)) {
      yield [this.firstId + i, this.expect(this.firstId + i, kind)];
    }
  }

  /** The first type with this name and kind, its base's included. */
  find(name: string, kind: BtfKind): TypeId | undefined {
    return this.base?.find(name, kind) ?? this.findOwn(name, kind);
  }

  /** @internal */
  findOwn(name: string, kind: BtfKind): TypeId | undefined {
    return this.lookup.find(name, kind);
  }

  /** @internal Its own types of this kind whose names equal `name` once CO-RE flavours are dropped. */
  findFlavours(name: string, kind: BtfKind): TypeId[] {
    return this.lookup.flavours(name, kind);
  }

  /** Follows typedefs and modifiers to the type that gives a value its shape. */
  resolveId(id: TypeId): TypeId {
    for (let current = id, depth = 0; depth < MAX_TYPE_DEPTH; depth++) {
      const type = this.type(current);
      if (type.kind !== "typedef" && !isModifier(type)) return current;
      current = (type as TypeOfKind<"typedef">).type;
    }
    throw this.nestedTooDeeply(id);
  }

  /** The type that `resolveId` arrives at. */
  resolve(id: TypeId): BtfType {
    return this.type(this.resolveId(id));
  }

  /** The size of a value in bytes. */
  sizeOf(id: TypeId): number {
    let elements = 1;
    for (let current = id, depth = 0; depth < MAX_TYPE_DEPTH; depth++) {
      const type = this.resolve(current);
      if ("size" in type || type.kind === "ptr") {
        const size = elements * ("size" in type ? type.size : POINTER_SIZE);
        if (size < 2 ** 32) return size;
        throw new FormatError(`${this.label(id)} is larger than 4 GiB; make it smaller`);
      }
      if (type.kind === "array") elements *= type.length;
      else if (type.kind !== "var") throw this.sizeless(current);
      current = type.type;
    }
    throw this.nestedTooDeeply(id);
  }

  /** The natural alignment in bytes; 1 for a struct whose layout shows that it is packed. */
  alignmentOf(id: TypeId): number {
    const known = new Map<TypeId, number>();
    const measure = (current: TypeId, depth: number): number => {
      if (depth > MAX_TYPE_DEPTH) throw this.nestedTooDeeply(id);
      const type = this.resolve(current);
      if (type.kind === "array" || type.kind === "var") return measure(type.type, depth + 1);
      if (!isComposite(type)) return Math.min(POINTER_SIZE, this.sizeOf(current)) || 1;
      let widest = 1;
      for (const member of type.members) {
        const alignment = known.get(member.type) ?? measure(member.type, depth + 1);
        known.set(member.type, alignment);
        if (member.bitSize === 0 && member.bitOffset % (8 * alignment) !== 0) return 1;
        widest = Math.max(widest, alignment);
      }
      return type.size % widest === 0 ? widest : 1;
    };
    return measure(id, 0);
  }

  private get lookup(): NameLookup {
    if (!this.chosenLookup) {
      const hashed = new HashedNames(this, this.baseStrings);
      const searched = this.search && new SearchedNames(this, this.search, hashed);
      this.chosenLookup =
        searched && seemsSorted(this) ? new SortedNames(this, searched) : (searched ?? hashed);
    }
    return this.chosenLookup;
  }
}
