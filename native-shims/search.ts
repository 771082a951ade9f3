// libc searches megabytes several times as fast as Node's and V8's indexOf.
// An array never moves once its address is taken, and each loop's use of it keeps it alive.
import { libc } from "./libc";

/** Told of each match in turn. It ends the search by giving true. */
type Visitor = (index: number) => boolean;

function searchBytes(bytes: Uint8Array, wanted: Uint8Array, visit: Visitor): void {
  const memmem = libc().function("uint64_t memmem(uint64_t, size_t, void *, size_t)");
  const base = Number(libc().koffi.address(bytes));
  for (let index = 0; index < bytes.length; index++) {
    index = Number(memmem(base + index, bytes.length - index, wanted, wanted.length)) - base;
    if (index < 0 || visit(index)) return;
  }
}

function searchWords(words: Uint32Array, wanted: number, visit: Visitor): void {
  const wmemchr = libc().function("uint64_t wmemchr(uint64_t, uint32_t, size_t)");
  const base = Number(libc().koffi.address(words));
  for (let index = 0; index < words.length; index++) {
    index = (Number(wmemchr(base + 4 * index, wanted, words.length - index)) - base) / 4;
    if (index < 0 || visit(index)) return;
  }
}

export const libcSearch = { bytes: searchBytes, words: searchWords };
