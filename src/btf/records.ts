import { readCString } from "../bytes";
import * as uapi from "../uapi/btf";
import type { Btf } from "./btf";
import { checkRecords } from "./check";
import { COMMON_WORDS, itemCountOf } from "./type-table";
import type { TypeId } from "./types";

/**
 * Every type of a Btf and of its base, undecoded, for work that visits them all. Each id and string
 * offset is checked once here, so the accessors check nothing.
 */
export class TypeRecords {
  readonly endId: TypeId;
  /** Signed, since V8 boxes a number of 2^31 or more. */
  readonly words: Int32Array;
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
    this.words = new Int32Array(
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
      const { buffer, byteOffset, length } = sections.words;
      this.words.set(new Int32Array(buffer, byteOffset, length), shift);
      this.kinds.set(table.kinds, firstId);
      shift += length;
    }
    checkRecords(this, parts);
  }

  kind(id: TypeId): number {
    return this.kinds[id] as number;
  }

  /** Word `index` of a type's record. */
  word(id: TypeId, index: number): number {
    return (this.words[(this.starts[id] as number) + index] as number) >>> 0;
  }

  /** Word `index` of the item at `position`, where each item has `stride` words. */
  itemWord(id: TypeId, stride: number, position: number, index: number): number {
    const at = (this.starts[id] as number) + COMMON_WORDS + stride * position + index;
    return (this.words[at] as number) >>> 0;
  }

  nameOffset(id: TypeId): number {
    return this.words[this.starts[id] as number] as number;
  }

  /** The number of members, enumerators, parameters or variables; a function's linkage. */
  count(id: TypeId): number {
    return itemCountOf(this.words[(this.starts[id] as number) + 1] as number);
  }

  flag(id: TypeId): boolean {
    return (this.words[(this.starts[id] as number) + 1] as number) < 0;
  }

  size(id: TypeId): number {
    return this.word(id, 2);
  }

  /** What a type refers to, is an array of, or returns. */
  target(id: TypeId): TypeId {
    const index = this.kinds[id] === uapi.BTF_KIND_ARRAY ? 3 : 2;
    return this.words[(this.starts[id] as number) + index] as number;
  }

  /** The type of a struct's or union's member, or of a prototype's parameter. */
  itemType(id: TypeId, position: number): TypeId {
    const stride = this.kinds[id] === uapi.BTF_KIND_FUNC_PROTO ? 2 : 3;
    return this.words[(this.starts[id] as number) + COMMON_WORDS + stride * position + 1] as number;
  }

  string(offset: number): string {
    return readCString(this.strings, offset);
  }
}
