import { fstatSync } from "node:fs";
import { rawSyscall } from "../../native-shims/libc";
import { viewMemory } from "../../native-shims/memory";
import {
  MAP_FIXED_NOREPLACE,
  MAP_PRIVATE,
  MAP_SHARED,
  PROT_READ,
  PROT_WRITE,
} from "../uapi/system";
import { Fd } from "./fd";
import { fileCall, syscall } from "./syscall";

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

  /** The one view of a mapping that goes with it, if it is not disposed of before. */
  viewWhileInUse(offset?: number, length?: number): Buffer {
    const bytes = this.view(offset, length);
    unmapper.register(bytes.buffer, this);
    return bytes;
  }

  [Symbol.dispose](): void {
    if (this.address !== undefined) rawSyscall("munmap", this.address, this.length);
    this.address = undefined;
  }
}

const unmapper = new FinalizationRegistry<Mapping>((mapping) => mapping[Symbol.dispose]());

/** All of a file that never changes, read-only. It stays mapped while any view of it is in use. */
export function mapFile(path: string): Buffer {
  using fd = Fd.open(path);
  const { size } = fileCall(`stat ${path}`, () => fstatSync(fd.number));
  return new Mapping(fd, { length: size, private: true }).viewWhileInUse();
}
