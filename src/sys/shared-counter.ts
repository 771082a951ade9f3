import type { Mapping } from "./mmap";

/**
 * A 64-bit position that the kernel and this process share through a mapping. Atomics give it the
 * acquire and release ordering that arm64 needs.
 */
export class SharedCounter {
  private readonly cell: BigUint64Array;

  constructor(mapping: Mapping, offset: number) {
    const { buffer, byteOffset } = mapping.view(offset, 8);
    this.cell = new BigUint64Array(buffer, byteOffset, 1);
  }

  /** No later read of memory moves before this. */
  load(): bigint {
    return Atomics.load(this.cell, 0);
  }

  /** No earlier read of memory moves after this. */
  store(value: bigint): void {
    Atomics.store(this.cell, 0, value);
  }

  /** Keeps earlier reads before later ones. Only for a counter that this process writes. */
  fence(): void {
    Atomics.add(this.cell, 0, 0n);
    this.load();
  }
}
