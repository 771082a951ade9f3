/** Room for the kernel's names from the start, since moving them costs more than the spare room. */
const STRING_BYTES_PER_SLOT = 24;

/**
 * Counts how often each name has been claimed. It works on the bytes of the string section: a Map
 * keyed by the kernel's 50,000 names takes longer than all the rest of writing them.
 */
export class Namespace {
  /** A hash table of each name's offset, plus one. */
  private slots: Int32Array;
  private size = 0;
  /** By the offset in the table, for the few names that were claimed again. */
  private readonly repeats = new Map<number, number>();

  constructor(private readonly strings: Uint8Array) {
    this.slots = new Int32Array(2 ** (32 - Math.clz32(strings.length / STRING_BYTES_PER_SLOT + 1)));
  }

  /** 1 the first time that a name is claimed, 2 the second, and so on. */
  claim(offset: number): number {
    const index = findSlot(this.slots, this.strings, offset);
    const first = (this.slots[index] as number) - 1;
    if (first >= 0) return this.claimAgain(first);
    this.slots[index] = offset + 1;
    if (++this.size * 2 > this.slots.length) this.grow();
    return 1;
  }

  private claimAgain(offset: number): number {
    const count = (this.repeats.get(offset) ?? 1) + 1;
    this.repeats.set(offset, count);
    return count;
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Int32Array(old.length * 4);
    for (const entry of old) {
      if (entry !== 0) this.slots[findSlot(this.slots, this.strings, entry - 1)] = entry;
    }
  }
}

/** The slot that holds the name at `offset`, or else the free one where it belongs. */
function findSlot(slots: Int32Array, strings: Uint8Array, offset: number): number {
  const mask = slots.length - 1;
  let hash = 0;
  for (let at = offset; strings[at] !== 0; at++) {
    hash = Math.imul(hash ^ (strings[at] as number), 0x01000193);
  }
  let index = (hash ^ (hash >> 15)) & mask;
  while (slots[index] !== 0 && compareNames(strings, (slots[index] as number) - 1, offset) !== 0) {
    index = (index + 1) & mask;
  }
  return index;
}

/** Compares the strings at two offsets, as strcmp does. */
export function compareNames(strings: Uint8Array, first: number, second: number): number {
  for (let i = 0; ; i++) {
    const byte = strings[first + i] as number;
    const difference = byte - (strings[second + i] as number);
    if (difference !== 0 || byte === 0) return difference;
  }
}
