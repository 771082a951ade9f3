// Portable: see ../wasm/portable.ts.
import { BTF_KIND_ARRAY, BTF_KIND_ENUM, BTF_KIND_FUNC_PROTO } from "../uapi/btf";
import type { f64, i32 } from "../wasm/portable";
import { COMMON_WORDS, itemCountOf } from "./record-info";

export function unsigned(word: i32): f64 {
  return word < 0 ? (word as f64) + 4294967296.0 : (word as f64);
}

/** Reads undecoded types by id. It checks nothing, so each id and string offset must be sound. */
export class RecordView {
  readonly endId: i32;

  constructor(
    /** Signed, since V8 boxes a number of 2^31 or more. */
    readonly words: Int32Array,
    /** By id: the word at which the record starts. Void has none, only a kind and an empty name. */
    readonly starts: Uint32Array,
    /** By id: BTF_KIND_*. */
    readonly kinds: Uint8Array,
    /** By id: 1 if another type uses it other than as a return type. */
    readonly used: Uint8Array,
    readonly strings: Uint8Array,
  ) {
    this.endId = kinds.length;
  }

  kind(id: i32): i32 {
    return this.kinds[id] as i32;
  }

  signedWord(id: i32, index: i32): i32 {
    return this.words[(this.starts[id] as i32) + index] as i32;
  }

  /** Word `index` of a type's record. */
  word(id: i32, index: i32): f64 {
    return unsigned(this.signedWord(id, index));
  }

  nameOffset(id: i32): i32 {
    return id === 0 ? 0 : this.signedWord(id, 0);
  }

  /** The number of members, enumerators, parameters or variables; a function's linkage. */
  count(id: i32): i32 {
    return itemCountOf(this.signedWord(id, 1));
  }

  flag(id: i32): boolean {
    return this.signedWord(id, 1) < 0;
  }

  size(id: i32): f64 {
    return this.word(id, 2);
  }

  /** What a type refers to, is an array of, or returns. */
  target(id: i32): i32 {
    return this.signedWord(id, this.kind(id) === BTF_KIND_ARRAY ? 3 : 2);
  }

  /** Word `index` of a member, an enumerator, a parameter or a variable. It is signed. */
  itemWord(id: i32, position: i32, index: i32): i32 {
    const kind = this.kind(id);
    const stride = kind === BTF_KIND_FUNC_PROTO || kind === BTF_KIND_ENUM ? 2 : 3;
    return this.signedWord(id, COMMON_WORDS + stride * position + index);
  }

  itemName(id: i32, position: i32): i32 {
    return this.itemWord(id, position, 0);
  }

  /** The type of a struct's or union's member, or of a prototype's parameter. */
  itemType(id: i32, position: i32): i32 {
    return this.itemWord(id, position, 1);
  }

  /** The byte at an offset of the string section. */
  character(offset: i32): i32 {
    return this.strings[offset] as i32;
  }

  /** `name` must be ASCII. */
  isNamed(id: i32, name: string): boolean {
    const offset = this.nameOffset(id);
    for (let i = 0; i < name.length; i++) {
      if (this.character(offset + i) !== name.charCodeAt(i)) return false;
    }
    return this.character(offset + name.length) === 0;
  }

  /** Compares the strings at two offsets, as strcmp does. */
  compareNames(first: i32, second: i32): i32 {
    let i = 0;
    while (this.character(first + i) !== 0) {
      if (this.character(first + i) !== this.character(second + i)) break;
      i++;
    }
    return this.character(first + i) - this.character(second + i);
  }
}
