import type { i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";

const FIRST_SLOTS = 1024;
/** A slot is a name's hash, its offset, and how often it was claimed: 0 if the slot is free. */
const HASH = 0;
const OFFSET = 1;
const CLAIMS = 2;
const SLOT_WORDS = 3;

/** Counts how often each name of the string section has been claimed, in a hash table. */
export class Namespace {
  private table: Int32Array = new Int32Array(FIRST_SLOTS * SLOT_WORDS);
  private slots: i32 = FIRST_SLOTS;
  private names: i32 = 0;

  constructor(private readonly records: RecordView) {}

  /** 1 the first time that a name is claimed, 2 the second, and so on. */
  claim(offset: i32): i32 {
    const hash = this.hashOf(offset);
    const slot = this.find(hash, offset);
    const claims = (this.table[slot + CLAIMS] as i32) + 1;
    this.fill(slot, hash, offset, claims);
    if (claims === 1 && ++this.names * 2 > this.slots) this.grow();
    return claims;
  }

  /** The slot that holds the name, or else the free one where it belongs. */
  private find(hash: i32, offset: i32): i32 {
    const table = this.table;
    let probe = hash;
    let slot = (probe & (this.slots - 1)) * SLOT_WORDS;
    for (; table[slot + CLAIMS] !== 0; slot = (++probe & (this.slots - 1)) * SLOT_WORDS) {
      if (table[slot + HASH] !== hash) continue;
      if (this.records.compareNames(table[slot + OFFSET] as i32, offset) === 0) break;
    }
    return slot;
  }

  private fill(slot: i32, hash: i32, offset: i32, claims: i32): void {
    this.table[slot + HASH] = hash;
    this.table[slot + OFFSET] = offset;
    this.table[slot + CLAIMS] = claims;
  }

  private grow(): void {
    const old = this.table;
    this.slots *= 4;
    this.table = new Int32Array(this.slots * SLOT_WORDS);
    for (let slot = 0; slot < old.length; slot += SLOT_WORDS) {
      const hash = old[slot + HASH] as i32;
      const offset = old[slot + OFFSET] as i32;
      const claims = old[slot + CLAIMS] as i32;
      if (claims !== 0) this.fill(this.find(hash, offset), hash, offset, claims);
    }
  }

  /** Shifts and sums only, since the two builds multiply large numbers differently. */
  private hashOf(offset: i32): i32 {
    const strings = this.records.strings;
    let hash = 0;
    for (let at = offset; strings[at] !== 0; at++) {
      hash = (hash + (strings[at] as i32)) | 0;
      hash = (hash + (hash << 10)) | 0;
      hash ^= hash >>> 6;
    }
    return hash ^ (hash >>> 15);
  }
}
