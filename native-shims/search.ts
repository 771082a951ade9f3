// libc searches megabytes several times as fast as Node's and V8's indexOf.
import { libc } from "./libc";

/** `bytes.indexOf(wanted, from)` */
export function indexOfBytes(bytes: Uint8Array, wanted: Uint8Array, from = 0): number {
  const rest = bytes.subarray(from);
  const memmem = libc().function("uint64_t memmem(void *, size_t, void *, size_t)");
  return indexIn(bytes, memmem(rest, rest.length, wanted, wanted.length));
}

/** `words.indexOf(wanted, from)` */
export function indexOfWord(words: Uint32Array, wanted: number, from = 0): number {
  const rest = words.subarray(from);
  const wmemchr = libc().function("uint64_t wmemchr(void *, uint32_t, size_t)");
  return indexIn(words, wmemchr(rest, wanted, rest.length));
}

function indexIn(array: Uint8Array | Uint32Array, address: number | bigint): number {
  if (!address) return -1;
  return Number(BigInt(address) - libc().koffi.address(array)) / array.BYTES_PER_ELEMENT;
}
