import { readCString } from "../bytes";
import * as uapi from "../uapi/btf";
import type { Btf } from "./btf";
import { checkRecords } from "./check";
import { COMMON_WORDS, itemCountOf } from "./shapes";
import type { TypeId } from "./types";

/**
 * Every type of a Btf and of its base, undecoded, for work that visits them all. Each id and string
 * offset is checked once here, so the accessors check nothing.
 */
export class TypeRecords {
  readonly endId: TypeId;
  /** Signed, since V8 boxes a number of 2^31 or more. */
  readonly words: Int32Array;
  /** By id: the word at which the record starts. Void has none, only a kind and an empty name. */
  readonly starts: Uint32Array;
  /** By id: BTF_KIND_*. */
  readonly kinds: Uint8Array;
  readonly strings: Buffer;
  /** By id: 1 if another type uses it other than as a return type. */
  readonly used: Uint8Array;

  constructor(readonly btf: Btf) {
    const parts = btf.base ? [btf.base, btf] : [btf];
    this.endId = btf.endId;
    const own = parts.map(({ sections: { words } }) =>
      Buffer.from(words.buffer, words.byteOffset, words.byteLength),
    );
    const { buffer, byteOffset, length } = joined(own);
    this.words = new Int32Array(buffer, byteOffset, length / 4);
    this.starts = new Uint32Array(btf.endId);
    this.kinds = new Uint8Array(btf.endId);
    this.used = new Uint8Array(btf.endId);
    this.strings = joined(parts.map((part) => part.sections.strings));
    for (const { table, firstId } of parts) {
      const shift = firstId === btf.firstId ? (btf.base?.sections.words.length ?? 0) : 0;
      this.starts.set(shift ? table.offsets.map((at) => at + shift) : table.offsets, firstId);
      this.kinds.set(table.kinds, firstId);
    }
    checkRecords(this);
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
    return id === 0 ? 0 : (this.words[this.starts[id] as number] as number);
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

function joined(parts: readonly Buffer[]): Buffer {
  return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
}
