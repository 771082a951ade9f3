import { readCString } from "../bytes";
import { FormatError } from "../errors";
import * as uapi from "../uapi/btf";
import type { Btf } from "./btf";
import { COMMON_WORDS, ITEM_WORDS, itemCountOf } from "./type-table";
import type { TypeId } from "./types";

const REFERRING_KINDS =
  (1 << uapi.BTF_KIND_PTR) |
  (1 << uapi.BTF_KIND_TYPEDEF) |
  (1 << uapi.BTF_KIND_VOLATILE) |
  (1 << uapi.BTF_KIND_CONST) |
  (1 << uapi.BTF_KIND_RESTRICT) |
  (1 << uapi.BTF_KIND_FUNC) |
  (1 << uapi.BTF_KIND_VAR) |
  (1 << uapi.BTF_KIND_DECL_TAG) |
  (1 << uapi.BTF_KIND_TYPE_TAG);

/**
 * Every type of a Btf and of its base, undecoded, for work that visits them all. Each id and string
 * offset is checked once here, so the accessors check nothing.
 */
export class TypeRecords {
  readonly endId: TypeId;
  readonly words: Uint32Array;
  /** By id: the word at which the record starts. Void has a record of zeroes. */
  readonly starts: Uint32Array;
  /** By id: BTF_KIND_*. */
  readonly kinds: Uint8Array;
  readonly strings: Buffer;
  /** By id: 1 if another type uses it other than as a return type. */
  readonly used: Uint8Array;

  constructor(readonly btf: Btf) {
    const parts = btf.base ? [btf.base, btf] : [btf];
    this.endId = btf.endId;
    this.words = new Uint32Array(
      parts.reduce((sum, part) => sum + part.sections.words.length, COMMON_WORDS),
    );
    this.starts = new Uint32Array(btf.endId);
    this.kinds = new Uint8Array(btf.endId);
    this.used = new Uint8Array(btf.endId);
    this.strings = btf.base
      ? Buffer.concat(parts.map((part) => part.sections.strings))
      : btf.sections.strings;
    let shift = COMMON_WORDS;
    for (const { sections, table, firstId } of parts) {
      this.words.set(sections.words, shift);
      this.kinds.set(table.kinds, firstId);
      this.adopt(table.offsets, firstId, shift);
      shift += sections.words.length;
    }
  }

  kind(id: TypeId): number {
    return this.kinds[id] as number;
  }

  /** Word `index` of a type's record. */
  word(id: TypeId, index: number): number {
    return this.words[(this.starts[id] as number) + index] as number;
  }

  /** Word `index` of the item at `position`, where each item has `stride` words. */
  itemWord(id: TypeId, stride: number, position: number, index: number): number {
    return this.word(id, COMMON_WORDS + stride * position + index);
  }

  nameOffset(id: TypeId): number {
    return this.word(id, 0);
  }

  /** The number of members, enumerators, parameters or variables; a function's linkage. */
  count(id: TypeId): number {
    return itemCountOf(this.word(id, 1));
  }

  flag(id: TypeId): boolean {
    return this.word(id, 1) >>> 31 === 1;
  }

  size(id: TypeId): number {
    return this.word(id, 2);
  }

  /** What a type refers to, is an array of, or returns. */
  target(id: TypeId): TypeId {
    return this.word(id, this.kinds[id] === uapi.BTF_KIND_ARRAY ? 3 : 2);
  }

  /** The type of a struct's or union's member, or of a prototype's parameter. */
  itemType(id: TypeId, position: number): TypeId {
    return this.itemWord(id, this.kinds[id] === uapi.BTF_KIND_FUNC_PROTO ? 2 : 3, position, 1);
  }

  string(offset: number): string {
    return readCString(this.strings, offset);
  }

  private adopt(offsets: Uint32Array, firstId: TypeId, shift: number): void {
    for (let index = 0; index < offsets.length; index++) {
      const at = (offsets[index] as number) + shift;
      this.starts[firstId + index] = at;
      this.check(firstId + index, at);
    }
  }

  private check(id: TypeId, at: number): void {
    const kind = this.kinds[id] as number;
    this.checkString(id, at);
    if (REFERRING_KINDS & (1 << kind) && kind <= uapi.BTF_KIND_MAX) this.use(id, at + 2);
    if (kind === uapi.BTF_KIND_ARRAY) {
      this.use(id, at + 3);
      this.use(id, at + 4);
    } else if (kind === uapi.BTF_KIND_FUNC_PROTO) {
      this.checkId(id, at + 2);
    } else if (kind === uapi.BTF_KIND_FUNC) {
      if (kindOfId(this.btf, this.words[at + 2] as number) !== uapi.BTF_KIND_FUNC_PROTO) {
        throw new FormatError(`BTF type ${id} is a function without a prototype`);
      }
    }
    const stride = ITEM_WORDS[kind] ?? 0;
    if (stride === 0) return;
    const end = at + COMMON_WORDS + stride * itemCountOf(this.words[at + 1] as number);
    const isSection = kind === uapi.BTF_KIND_DATASEC;
    const hasTypes = kind !== uapi.BTF_KIND_ENUM && kind !== uapi.BTF_KIND_ENUM64;
    for (let item = at + COMMON_WORDS; item < end; item += stride) {
      if (!isSection) this.checkString(id, item);
      if (hasTypes) this.use(id, isSection ? item : item + 1);
    }
  }

  private checkString(id: TypeId, at: number): void {
    if ((this.words[at] as number) >= this.strings.length) {
      throw new FormatError(`BTF type ${id} has a name outside the string section`);
    }
  }

  private checkId(id: TypeId, at: number): TypeId {
    const target = this.words[at] as number;
    if (target < this.endId) return target;
    throw new FormatError(`BTF type ${id} refers to type ${target}, which does not exist`);
  }

  private use(id: TypeId, at: number): void {
    this.used[this.checkId(id, at)] = 1;
  }
}

function kindOfId(btf: Btf, id: TypeId): number | undefined {
  const owner = btf.base && id < btf.firstId ? btf.base : btf;
  return owner.table.kinds[id - owner.firstId];
}
