import { rawSyscall } from "../../native-shims/libc";
import { viewMemory } from "../../native-shims/memory";
import {
  MAP_FIXED_NOREPLACE,
  MAP_PRIVATE,
  MAP_SHARED,
  PROT_READ,
  PROT_WRITE,
} from "../uapi/system";
import type { Fd } from "./fd";
import { syscall } from "./syscall";

export interface MappingOptions {
  readonly length: number;
  readonly offset?: number;
  readonly writable?: boolean;
  readonly private?: boolean;
  /** The one address that will do. */
  readonly address?: bigint;
}

/** A file mapped into memory. No view of it may be touched once it is disposed. */
export class Mapping implements Disposable {
  private address: number | undefined;
  private readonly length: number;

  constructor(fd: Fd, options: MappingOptions) {
    const { length, offset = 0, address = 0n } = options;
    const protection = PROT_READ | (options.writable ? PROT_WRITE : 0);
    const flags =
      (options.private ? MAP_PRIVATE : MAP_SHARED) | (address ? MAP_FIXED_NOREPLACE : 0);
    this.address = syscall("mmap", address, length, protection, flags, fd.number, offset);
    this.length = length;
  }

  view(offset = 0, length = this.length - offset): Buffer {
    if (this.address === undefined || offset < 0 || offset + length > this.length) {
      throw new RangeError("the view lies outside the mapping");
    }
    return viewMemory(this.address + offset, length);
  }

  [Symbol.dispose](): void {
    if (this.address !== undefined) rawSyscall("munmap", this.address, this.length);
    this.address = undefined;
  }
}
