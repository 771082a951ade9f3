import type { MapTraits } from "../traits";

const PREFIX_LENGTH_BYTES = 4;

/** Tells the keys that a walk has handed out from those that it has not. */
export interface SeenKeys {
  isNew(key: Buffer): boolean;
  add(key: Buffer): void;
}

/** Where keys come in a known order the last one is enough to keep; otherwise all are kept. */
export function seenKeys(keys: MapTraits["keys"]): SeenKeys {
  if (keys === "trie") return lastKey(compareTrieKeys);
  if (keys === "ids") return lastKey((a, b) => a.readUInt32LE() - b.readUInt32LE());
  const seen = new Set<string>();
  return {
    isNew: (key) => !seen.has(key.toString("latin1")),
    add: (key) => seen.add(key.toString("latin1")),
  };
}

function lastKey(compare: (a: Buffer, b: Buffer) => number): SeenKeys {
  let last: Buffer | undefined;
  return {
    isNew: (key) => !last || compare(key, last) > 0,
    add(key) {
      last ??= Buffer.alloc(key.length);
      last.set(key);
    },
  };
}

/** The kernel's order: by the bits that two prefixes both have, and then the longer one first. */
function compareTrieKeys(a: Buffer, b: Buffer): number {
  const lengthA = a.readUInt32LE();
  const lengthB = b.readUInt32LE();
  let bits = Math.min(lengthA, lengthB);
  for (let at = PREFIX_LENGTH_BYTES; bits > 0; at++, bits -= 8) {
    const ignored = Math.max(0, 8 - bits);
    const difference = (a.readUInt8(at) >> ignored) - (b.readUInt8(at) >> ignored);
    if (difference !== 0) return difference;
  }
  return lengthB - lengthA;
}
