import { isUint8Array } from "node:util/types";
import { asBuffer, u32Bytes } from "../base/bytes";
import { FormatError, TsbpfError } from "../base/errors";
import { entryNamed, once } from "../base/records";
import { possibleCpuCount } from "../host/kernel/cpus";
import type { DescribeOptions } from "../host/references";
import { checkedBpf } from "../sys/bpf";
import type { Fd } from "../sys/fd";
import { Handle, openAll, openPinnedAs } from "../sys/handle";
import { elementCall, freezeMap, hasSpinLock, updateElement } from "../sys/map-elements";
import { objectInfo, openById } from "../sys/objects";
import { explained } from "../sys/refusal";
import {
  BPF_EXIST,
  BPF_F_LOCK,
  BPF_F_RDONLY,
  BPF_MAP_DELETE_ELEM,
  BPF_MAP_GET_NEXT_KEY,
  BPF_MAP_LOOKUP_AND_DELETE_ELEM,
  BPF_MAP_LOOKUP_ELEM,
  BPF_MAP_TYPE_RHASH,
  BPF_NOEXIST,
  bpf_map_info,
} from "../uapi/bpf";
import { ENOENT } from "../uapi/errno";
import { isHarmlessToClose } from "./closing";
import { createMapFrom, type MapOptions } from "./create";
import { describeMap, type MapDescription, type MapInfo } from "./describe";
import { type EntryLayout, entryLayout } from "./layout";
import { MappedArray } from "./mapped-array";
import { whyNotUpdated } from "./refusal";
import { type MapTraits, mapTraits, mapTypeName } from "./traits";

/** A security module may allow reading a map and forbid writing it, so ask for no more than needed. */
export type MapAccess = "read" | "write";

const OPEN_FLAGS = { read: BPF_F_RDONLY, write: 0 };

/** Whether an update may add an entry, replace one, or both. */
export type UpdateMode = "any" | "exist" | "noexist";

const UPDATE_FLAGS = { any: 0, exist: BPF_EXIST, noexist: BPF_NOEXIST };

/** The key of a queue, a stack or a bloom filter. */
export const NO_KEY: Uint8Array = new Uint8Array(0);

/** A key's bytes. A number stands for a key of 4 bytes, such as an array's index. */
export type MapKey = Uint8Array | number;

/**
 * A BPF map, with its entries as bytes. A value that has a spin lock is read and written under it.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found. A
 * missing entry is no error.
 * @throws TsbpfError if a key or a value has the wrong size, a pin holds something else, or the
 * handle is closed.
 * @kernel Linux 4.15; 4.20 for `push`, `pop` and `peek`, 5.2 for `freeze`, 5.14 for `take` on a
 * hash
 * @example
 * import { BpfMap } from "tsbpf";
 *
 * using ports = BpfMap.create({ type: "hash", keySize: 4, valueSize: 1, maxEntries: 64 });
 * ports.update(443, Uint8Array.of(1));
 * console.log(ports.lookup(443), ports.lookup(80)); // <Buffer 01> undefined
 */
export class BpfMap extends Handle {
  private knownInfo: MapInfo | undefined;
  private knownLayout: EntryLayout | undefined;
  private knownLockFlag: number | undefined;
  /** @internal What `patchEntry` keeps ready for this handle. */
  patcher: Disposable | undefined;

  private readonly mapped = once(() => MappedArray.of(this.fd, this.info()));
  private hasLookedUp = false;

  constructor(fd: Fd) {
    super(fd.closeWhenCollected(isHarmlessToClose));
  }

  /**
   * Creates a map, which lasts until it is disposed of, unless it is pinned. It has no BTF types.
   * @throws SystemError if the kernel refuses the definition.
   * @throws FormatError for an unknown type or flag.
   * @kernel Linux 4.15, or the one that brought the type
   */
  static create(options: MapOptions): BpfMap {
    return new BpfMap(createMapFrom(options));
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
    return openAll("map", BpfMap, OPEN_FLAGS[access]);
  }

  /** What the kernel tells of the map: its id, type, name and sizes. */
  info(): MapInfo {
    this.knownInfo ??= objectInfo(this.fd, bpf_map_info);
    return this.knownInfo;
  }

  /** The record of `-j map show`. */
  describe(options: DescribeOptions = {}): MapDescription {
    return describeMap(this.fd, options);
  }

  /** @internal */
  get traits(): MapTraits {
    return mapTraits(this.info().type);
  }

  /** @internal */
  get layout(): EntryLayout {
    this.knownLayout ??= entryLayout(
      this.info().key_size,
      this.info().value_size,
      this.traits.perCpu && possibleCpuCount(),
    );
    return this.knownLayout;
  }

  /** @internal BPF_F_LOCK if the values have a spin lock, which every read and write must take. */
  get lockFlag(): number {
    if (this.knownLockFlag === undefined) {
      const { values, perCpu } = this.traits;
      const { btf_value_type_id, key_size } = this.info();
      const mayHave = values === "data" && !perCpu && btf_value_type_id !== 0 && key_size > 0;
      this.knownLockFlag = mayHave && hasSpinLock(this.fd) ? BPF_F_LOCK : 0;
    }
    return this.knownLockFlag;
  }

  /** The value, with all its slots. Without a key, the next value of a queue or a stack. */
  lookup(key: MapKey = NO_KEY): Buffer | undefined {
    const bytes = Buffer.allocUnsafe(this.layout.valueLength);
    return this.lookupInto(key, bytes) ? bytes : undefined;
  }

  /** @internal `lookup` into a buffer of the value's length. False if there is no such entry. */
  lookupInto(key: MapKey, value: Buffer): boolean {
    const mapped = this.mapped();
    this.hasLookedUp = true;
    const index =
      mapped && (typeof key === "number" ? key : asBuffer(this.key(key)).readUInt32LE());
    if (index !== undefined && index >>> 0 === index && mapped?.read(index, value)) return true;
    const result = elementCall(BPF_MAP_LOOKUP_ELEM, this.fd, this.key(key), value, this.lockFlag);
    return isFound(BPF_MAP_LOOKUP_ELEM, result);
  }

  /** `lookup`, which also deletes the entry. */
  take(key: MapKey = NO_KEY): Buffer | undefined {
    return this.fetch(BPF_MAP_LOOKUP_AND_DELETE_ELEM, key, this.layout.valueLength, this.lockFlag);
  }

  /**
   * Adds or replaces an entry. A per-CPU value has a slot of whole 8 bytes for each possible CPU.
   * The value is a BpfMap for a map of maps, and a Program for a program array.
   */
  update(key: MapKey, value: Uint8Array | Handle, mode: UpdateMode = "any"): void {
    const bytes = value instanceof Handle ? this.fdBytes(value) : value;
    const whole = sized("value", bytes, this.layout.valueLength);
    explained(
      () =>
        updateElement(
          this.fd,
          this.key(key),
          whole,
          entryNamed(UPDATE_FLAGS, mode, "a mode of updating") | this.lockFlag,
        ),
      (errno) => whyNotUpdated(this.fd, this.info(), whole, errno),
    );
  }

  /** The id of the map or program that a map of maps or a program array holds under `key`. */
  lookupId(key: MapKey): number | undefined {
    this.requireHoldsObjects();
    return this.lookup(key)?.readUInt32LE();
  }

  /** Adds a value to a queue, a stack or a bloom filter. With `exist`, a full one drops its oldest. */
  push(value: Uint8Array, mode: UpdateMode = "any"): void {
    this.update(NO_KEY, value, mode);
  }

  /** Takes the next value of a queue or a stack. Undefined if it is empty. */
  pop(): Buffer | undefined {
    // Any other map would lose whichever entry a key of zeros names.
    const isHash = this.traits.keys === "buckets" || this.info().type === BPF_MAP_TYPE_RHASH;
    if (isHash) throw new TsbpfError("the map is not a queue or a stack");
    return this.take(Buffer.alloc(this.layout.keySize));
  }

  /** The value that `pop` would take. */
  peek(): Buffer | undefined {
    return this.lookup();
  }

  /** False if there was no such entry. */
  delete(key: MapKey): boolean {
    return isFound(BPF_MAP_DELETE_ELEM, elementCall(BPF_MAP_DELETE_ELEM, this.fd, this.key(key)));
  }

  /** The key after `key`. The first key, if `key` is left out or is not in the map. */
  nextKey(key?: MapKey): Buffer | undefined {
    return this.fetch(BPF_MAP_GET_NEXT_KEY, key, this.layout.keySize, 0);
  }

  /** Forbids writes from user space, for good. */
  freeze(): void {
    freezeMap(this.fd);
  }

  override [Symbol.dispose](): void {
    this.patcher?.[Symbol.dispose]();
    if (this.hasLookedUp) this.mapped()?.[Symbol.dispose]();
    super[Symbol.dispose]();
  }

  private key(key: MapKey): Uint8Array {
    if (typeof key !== "number") return sized("key", key, this.layout.keySize);
    if (key >>> 0 !== key) throw new FormatError(`key ${key} is not from 0 to 4294967295`);
    return this.key(u32Bytes(key));
  }

  private fdBytes(object: Handle): Buffer {
    this.requireHoldsObjects();
    return u32Bytes(object.fd.number);
  }

  private requireHoldsObjects(): void {
    const { values } = this.traits;
    if (values === "maps" || values === "programs") return;
    throw new TsbpfError(`${mapTypeName(this.info().type)} maps hold neither maps nor programs`);
  }

  private fetch(
    command: number,
    key: MapKey | undefined,
    length: number,
    flags: number,
  ): Buffer | undefined {
    const bytes = Buffer.allocUnsafe(length).fill(0);
    const result = elementCall(
      command,
      this.fd,
      key === undefined ? key : this.key(key),
      bytes,
      flags,
    );
    return isFound(command, result) ? bytes : undefined;
  }
}

/** A missing entry is too ordinary for the cost of an exception. */
function isFound(command: number, result: number): boolean {
  return result !== -ENOENT && checkedBpf(command, result) === 0;
}

function sized(what: string, bytes: Uint8Array, length: number): Uint8Array {
  if (!isUint8Array(bytes))
    throw new FormatError(
      `the ${what} must be a Buffer or a Uint8Array; a TypedMap takes other values`,
    );
  if (bytes.length === length) return bytes;
  throw new TsbpfError(`${what} expected ${length} bytes got ${bytes.length}`);
}
