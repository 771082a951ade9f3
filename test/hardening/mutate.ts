const EDGE_WORDS = [
  0, 1, 2, 3, 4, 7, 8, 0x7f, 0xff, 0xffff, 0xffffff, 0x7fffffff, 0x80000000, 0xfffffff8, 0xffffffff,
];

/** A small generator of whole numbers below a limit, the same for the same seed. */
export function randomSource(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  return (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % limit;
  };
}

/** A copy with a few changes, each in one of `regions`: the parts that a parser reads. */
export function mutate(original, regions, random) {
  const bytes = Buffer.from(original);
  const anyWord = ([start, length]) => start + 4 * random(Math.max(length >> 2, 1));
  const changes = [
    (at) => bytes.writeUInt8(random(256), at + random(4)),
    (at) => bytes.writeUInt32LE((bytes.readUInt32LE(at) ^ (1 << random(32))) >>> 0, at),
    (at) => bytes.writeUInt32LE(EDGE_WORDS[random(EDGE_WORDS.length)], at),
    // Small numbers are ids and indexes that exist, so these make cycles and wrong kinds.
    (at) => bytes.writeUInt32LE(random(64), at),
    (at) => bytes.writeUInt32LE((bytes.readUInt32LE(at) + random(17) - 8) >>> 0, at),
    (at, region) => {
      const from = anyWord(region);
      bytes.copyWithin(at, from, from + 4 * (1 + random(6)));
    },
  ];
  for (let count = 1 + random(3); count > 0; count--) {
    const region = regions[random(regions.length)];
    const at = anyWord(region);
    if (at + 4 <= bytes.length) changes[random(changes.length)](at, region);
  }
  return random(40) === 0 ? bytes.subarray(0, random(bytes.length)) : bytes;
}
