// libc searches megabytes several times as fast as Node's and V8's indexOf.
import { libc } from "./libc";

/** Each index at which `wanted` starts in `bytes`, in order. */
export function indexesOfBytes(bytes: Uint8Array, wanted: Uint8Array): Generator<number> {
  const memmem = libc().function("uint64_t memmem(uint64_t, size_t, void *, size_t)");
  return indexesIn(bytes, (start, length) => memmem(start, length, wanted, wanted.length));
}

/** Each index of `wanted` in `words`, in order. */
export function indexesOfWord(words: Uint32Array, wanted: number): Generator<number> {
  const wmemchr = libc().function("uint64_t wmemchr(uint64_t, uint32_t, size_t)");
  return indexesIn(words, (start, length) => wmemchr(start, wanted, length));
}

/** An array never moves once its address is taken, and the loop's use of it keeps it alive. */
function* indexesIn(
  array: Uint8Array | Uint32Array,
  search: (address: number, length: number) => number | bigint,
): Generator<number> {
  const base = Number(libc().koffi.address(array));
  const size = array.BYTES_PER_ELEMENT;
  for (let index = 0; index < array.length; index++) {
    const found = Number(search(base + index * size, array.length - index));
    if (found === 0) return;
    index = (found - base) / size;
    yield index;
  }
}
