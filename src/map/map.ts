import { roundUp } from "../base/bytes";
import { TsbpfError, unlessErrno } from "../base/errors";
import { possibleCpuCount } from "../host/kernel/cpus";
import { createMap, type MapAttributes } from "../sys/create";
import { Handle, openEach, openPinnedAs } from "../sys/handle";
import {
  deleteElement,
  freezeMap,
  lookupElement,
  nextElementKey,
  takeElement,
  updateElement,
} from "../sys/map-elements";
import { objectIds, objectInfo, openById } from "../sys/objects";
import type { Struct } from "../sys/struct";
import { BPF_EXIST, BPF_F_RDONLY, BPF_NOEXIST, bpf_map_info } from "../uapi/bpf";
import { ENOENT } from "../uapi/errno";
import { type MapTraits, mapTraits } from "./traits";

/** The kernel's `struct bpf_map_info`. */
export type MapInfo = Struct<typeof bpf_map_info>;

/** A security module may allow reading a map and forbid writing it, so ask for no more than needed. */
export type MapAccess = "read" | "write";

const OPEN_FLAGS = { read: BPF_F_RDONLY, write: 0 };

/** Whether an update may add an entry, replace one, or both. */
export type UpdateMode = "any" | "exist" | "noexist";

const UPDATE_FLAGS = { any: 0, exist: BPF_EXIST, noexist: BPF_NOEXIST };

/** The key of a queue, a stack or a bloom filter. */
export const NO_KEY: Uint8Array = new Uint8Array(0);

/** Where the bytes of one entry lie. A per-CPU value has a slot for each possible CPU. */
export interface EntryLayout {
  readonly keySize: number;
  /** One CPU's value. */
  readonly valueSize: number;
  /** 1 unless the map is per-CPU. */
  readonly slots: number;
  readonly slotSize: number;
  /** All the slots. */
  readonly valueLength: number;
}

/** A BPF map, with its entries as bytes. */
export class BpfMap extends Handle {
  private knownInfo: MapInfo | undefined;
  private knownLayout: EntryLayout | undefined;

  /** @internal */
  static create(attributes: MapAttributes): BpfMap {
    return new BpfMap(createMap(attributes));
  }

  /** Opens the map with this id. */
  static byId(id: number, access: MapAccess = "write"): BpfMap {
    return new BpfMap(openById("map", id, OPEN_FLAGS[access]));
  }

  /** Opens the map that is pinned at `path`. */
  static pinned(path: string, access: MapAccess = "write"): BpfMap {
    return new BpfMap(openPinnedAs("map", path, OPEN_FLAGS[access]));
  }

  /** Lends each map in turn; a handle is closed when the loop moves on. */
  static all(access: MapAccess = "read"): Iterable<BpfMap> {
    return openEach(objectIds("map"), (id) => BpfMap.byId(id, access));
  }

  /** What the kernel tells of the map: its id, type, name and sizes. */
  info(): MapInfo {
    this.knownInfo ??= objectInfo(this.fd, bpf_map_info);
    return this.knownInfo;
  }

  /** @internal */
  get traits(): MapTraits {
    return mapTraits(this.info().type);
  }

  /** @internal */
  get layout(): EntryLayout {
    if (!this.knownLayout) {
      const { key_size: keySize, value_size: valueSize } = this.info();
      const { perCpu } = this.traits;
      const slots = perCpu ? possibleCpuCount() : 1;
      const slotSize = perCpu ? roundUp(valueSize, 8) : valueSize;
      this.knownLayout = { keySize, valueSize, slots, slotSize, valueLength: slots * slotSize };
    }
    return this.knownLayout;
  }

  /** The value, with all its slots. Without a key, the next value of a queue or a stack. */
  lookup(key = NO_KEY): Buffer | undefined {
    return this.fetch(this.layout.valueLength, (to) => lookupElement(this.fd, this.key(key), to));
  }

  /** `lookup`, which also deletes the entry. */
  take(key = NO_KEY): Buffer | undefined {
    return this.fetch(this.layout.valueLength, (to) => takeElement(this.fd, this.key(key), to));
  }

  /** Adds or replaces an entry. A per-CPU value has a slot of whole 8 bytes for each possible CPU. */
  update(key: Uint8Array, value: Uint8Array, mode: UpdateMode = "any"): void {
    const whole = sized("value", value, this.layout.valueLength);
    updateElement(this.fd, this.key(key), whole, UPDATE_FLAGS[mode]);
  }

  /** False if there was no such entry. */
  delete(key: Uint8Array): boolean {
    return this.fetch(0, () => deleteElement(this.fd, this.key(key))) !== undefined;
  }

  /** The key after `key`. The first key, if `key` is left out or is not in the map. */
  nextKey(key?: Uint8Array): Buffer | undefined {
    return this.fetch(this.layout.keySize, (to) =>
      nextElementKey(this.fd, key && this.key(key), to),
    );
  }

  /** Forbids writes from user space, for good. */
  freeze(): void {
    freezeMap(this.fd);
  }

  private key(key: Uint8Array): Uint8Array {
    return sized("key", key, this.layout.keySize);
  }

  private fetch(length: number, call: (into: Buffer) => void): Buffer | undefined {
    const bytes = Buffer.allocUnsafe(length).fill(0);
    return unlessErrno([ENOENT], () => {
      call(bytes);
      return bytes;
    });
  }
}

function sized(what: string, bytes: Uint8Array, length: number): Uint8Array {
  if (bytes.length === length) return bytes;
  throw new TsbpfError(`${what} expected ${length} bytes got ${bytes.length}`);
}
