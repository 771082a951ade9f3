import { libc } from "./libc";

const REFERENTS = Symbol("referents");

type Holder = Buffer & { [REFERENTS]?: Map<number, Uint8Array> };

/**
 * Writes the address of `target` into a struct that the kernel will read.
 *
 * The address stays valid. Taking it moves a small array off V8's heap, after which its memory
 * never moves; and `holder` keeps `target` alive, while the system call keeps `holder` alive.
 */
export function storeAddress(holder: Holder, offset: number, target: Uint8Array): void {
  holder[REFERENTS] ??= new Map();
  holder[REFERENTS].set(offset, target);
  new DataView(holder.buffer, holder.byteOffset, holder.length).setBigUint64(
    offset,
    libc().koffi.address(target),
    true,
  );
}

/** A Buffer over memory that mmap(2) returned. Touching it after munmap(2) ends the process. */
export function viewMemory(address: number, length: number): Buffer {
  return Buffer.from(libc().koffi.view(BigInt(address), length));
}
