const FIRST_CAPACITY = 8192;
const HASH = 0;
const OFFSET = 1;
const COUNT = 2;
const SLOT_WORDS = 3;

/**
 * Counts how often each name has been claimed. It works on the bytes of the string section: a Map
 * keyed by the kernel's 50,000 names takes longer than all the rest of writing them.
 */
export class Namespace {
  private slots = new Int32Array(FIRST_CAPACITY * SLOT_WORDS);
  private mask = FIRST_CAPACITY - 1;
  private size = 0;

  constructor(private readonly strings: Uint8Array) {}

  /** 1 the first time that a name is claimed, 2 the second, and so on. */
  claim(offset: number): number {
    const { strings, slots, mask } = this;
    let hash = 0;
    for (let at = offset; strings[at] !== 0; at++) {
      hash = Math.imul(hash ^ (strings[at] as number), 0x01000193);
    }
    hash ^= hash >> 15;
    for (let index = hash & mask; ; index = (index + 1) & mask) {
      const slot = index * SLOT_WORDS;
      const count = slots[slot + COUNT] as number;
      const other = slots[slot + OFFSET] as number;
      if (
        count > 0 &&
        (slots[slot + HASH] !== hash || compareNames(strings, other, offset) !== 0)
      ) {
        continue;
      }
      slots[slot + HASH] = hash;
      slots[slot + OFFSET] = offset;
      slots[slot + COUNT] = count + 1;
      if (count === 0 && ++this.size * 2 > mask) this.grow();
      return count + 1;
    }
  }

  private grow(): void {
    const old = this.slots;
    const mask = this.mask * 16 + 15;
    const slots = new Int32Array((mask + 1) * SLOT_WORDS);
    for (let from = 0; from < old.length; from += SLOT_WORDS) {
      if (old[from + COUNT] === 0) continue;
      let index = (old[from + HASH] as number) & mask;
      while (slots[index * SLOT_WORDS + COUNT] !== 0) index = (index + 1) & mask;
      for (let i = 0; i < SLOT_WORDS; i++) slots[index * SLOT_WORDS + i] = old[from + i] as number;
    }
    this.slots = slots;
    this.mask = mask;
  }
}

/** Compares the strings at two offsets, as strcmp does. */
export function compareNames(strings: Uint8Array, first: number, second: number): number {
  for (let i = 0; ; i++) {
    const byte = strings[first + i] as number;
    const difference = byte - (strings[second + i] as number);
    if (difference !== 0 || byte === 0) return difference;
  }
}
