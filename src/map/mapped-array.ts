import { pageSize } from "../../native-shims/libc";
import { roundUp } from "../base/bytes";
import { ifPossible } from "../base/errors";
import type { Fd } from "../sys/fd";
import { Mapping } from "../sys/mmap";
import { BPF_F_MMAPABLE, BPF_MAP_TYPE_ARRAY } from "../uapi/bpf";
import type { MapInfo } from "./describe";

/** Mapping costs about as many lookups, and one more for each page. */
const LOOKUPS_A_MAPPING = 16;
const LONGEST_BUFFER = 2 ** 31 - 1;

/** Reads the elements of a mappable array without a system call, once lookups have cost as much as mapping it. */
export class MappedArray implements Disposable {
  private readonly stride: number;
  private lookupsLeft: number;
  private mapping: Mapping | undefined;
  private bytes: Buffer | undefined;

  static of(fd: Fd, info: MapInfo): MappedArray | undefined {
    const isMappable = info.type === BPF_MAP_TYPE_ARRAY && info.map_flags & BPF_F_MMAPABLE;
    const fits = roundUp(info.value_size, 8) * info.max_entries <= LONGEST_BUFFER;
    return isMappable && fits ? new MappedArray(fd, info) : undefined;
  }

  private constructor(
    private readonly fd: Fd,
    private readonly info: MapInfo,
  ) {
    this.stride = roundUp(info.value_size, 8);
    this.lookupsLeft = LOOKUPS_A_MAPPING + Math.ceil((this.stride * info.max_entries) / pageSize());
  }

  /** False if the lookup is the kernel's to make. */
  read(index: number, into: Uint8Array): boolean {
    const { fd, info, stride } = this;
    if (this.lookupsLeft > 0 && --this.lookupsLeft === 0) {
      this.mapping = ifPossible(() => new Mapping(fd, { length: stride * info.max_entries }));
      this.bytes = this.mapping?.viewWhileInUse();
    }
    if (!this.bytes || index >= info.max_entries) return false;
    this.bytes.copy(into, 0, index * stride, index * stride + into.length);
    return true;
  }

  [Symbol.dispose](): void {
    this.bytes = undefined;
    this.lookupsLeft = 0;
    this.mapping?.[Symbol.dispose]();
  }
}
