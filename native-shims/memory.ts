import { libc } from "./libc";

const REFERENTS = Symbol("referents");

type Holder = Buffer & { [REFERENTS]?: Record<number, Uint8Array> };

/**
 * Writes the address of `target` into a struct that the kernel will read.
 *
 * The address stays valid. Taking it moves a small array off V8's heap, after which its memory
 * never moves; and `holder` keeps `target` alive, while the system call keeps `holder` alive.
 */
export function storeAddress(holder: Holder, offset: number, target: Uint8Array): void {
  holder[REFERENTS] ??= {};
  holder[REFERENTS][offset >> 3] = target;
  holder.writeBigUInt64LE(libc().koffi.address(target), offset);
}

/** A Buffer over memory that mmap(2) returned. Touching it after munmap(2) ends the process. */
export function viewMemory(address: number, length: number): Buffer {
  return Buffer.from(libc().koffi.view(BigInt(address), length));
}
