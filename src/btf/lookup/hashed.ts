import type { BtfSections } from "../header";
import type { TypeTable } from "../type-table";
import { type BtfKind, essentialName, KINDS, type TypeId } from "../types";
import { type NamedRecords, type NameLookup, nameAt } from "./names";

const UNDERSCORE = 0x5f;

/** Names that agree this far are rare enough to be told apart one by one. */
const HASHED_BYTES = 12;

/** Hashes up to the first `___`, so that all flavours of a name share a bucket. */
function hashName(bytes: Uint8Array, start: number): number {
  let hash = 0;
  for (let at = start, end = Math.min(start + HASHED_BYTES, bytes.length); at < end; at++) {
    const byte = bytes[at] as number;
    if (byte === 0) break;
    if (byte === UNDERSCORE && bytes[at + 1] === UNDERSCORE && bytes[at + 2] === UNDERSCORE) break;
    hash = (Math.imul(hash, 31) + byte) | 0;
  }
  return hash;
}

/** A hash table over the names of one kind's types, built from their bytes without any string. */
class NameIndex {
  private readonly heads: Int32Array;
  private readonly next: Int32Array;

  constructor(
    { words, strings }: BtfSections,
    { offsets, kinds }: TypeTable,
    kindNumber: number,
    baseStrings: Uint8Array,
  ) {
    const heads = new Int32Array(2 ** Math.ceil(Math.log2(kinds.length / 4 + 2))).fill(-1);
    const next = new Int32Array(kinds.length);
    // Backwards, so that each chain is in the order of the ids.
    for (let index = kinds.length; index > 0; ) {
      index = kinds.lastIndexOf(kindNumber, index - 1);
      if (index < 0) break;
      const offset = words[offsets[index] as number] as number;
      const hash =
        offset < baseStrings.length
          ? hashName(baseStrings, offset)
          : hashName(strings, offset - baseStrings.length);
      const bucket = hash & (heads.length - 1);
      next[index] = heads[bucket] as number;
      heads[bucket] = index;
    }
    this.heads = heads;
    this.next = next;
  }

  /** Positions in the type table that may hold `name` or a flavour of it. */
  candidates(name: string): number[] {
    const found: number[] = [];
    let index = this.heads[hashName(Buffer.from(name), 0) & (this.heads.length - 1)] as number;
    for (; index >= 0; index = this.next[index] as number) found.push(index);
    return found;
  }
}

/** The plain lookup, for any BTF: an index for each kind, built when that kind is first asked for. */
export class HashedNames implements NameLookup {
  private readonly indexes = new Map<BtfKind, NameIndex>();

  constructor(
    private readonly records: NamedRecords,
    private readonly baseStrings: Uint8Array,
  ) {}

  find(name: string, kind: BtfKind): TypeId | undefined {
    return this.matching(name, kind, (it) => it === name)[0];
  }

  flavours(name: string, kind: BtfKind): TypeId[] {
    const essential = essentialName(name);
    return this.matching(essential, kind, (it) => essentialName(it) === essential);
  }

  private matching(name: string, kind: BtfKind, fits: (name: string) => boolean): TypeId[] {
    const { records } = this;
    let index = this.indexes.get(kind);
    if (!index) {
      index = new NameIndex(records.sections, records.table, KINDS.indexOf(kind), this.baseStrings);
      this.indexes.set(kind, index);
    }
    return index
      .candidates(name)
      .filter((position) => fits(nameAt(records, position)))
      .map((position) => records.firstId + position);
  }
}
