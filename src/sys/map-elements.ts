import { rawSyscallAsync } from "../../native-shims/libc";
import { once } from "../base/records";
import {
  BPF_F_LOCK,
  BPF_MAP_DELETE_ELEM,
  BPF_MAP_FREEZE,
  BPF_MAP_LOOKUP_ELEM,
  BPF_MAP_UPDATE_ELEM,
} from "../uapi/bpf";
import { batch_attr, map_elem_attr } from "../uapi/bpf-attr";
import { EFAULT, EINVAL, ENOMEM, EPERM } from "../uapi/errno";
import { bpf, checkedBpf, rawBpf } from "./bpf";
import type { Fd } from "./fd";
import { pause } from "./sleep";
import { encodeStruct, readField, type StructInput } from "./struct";

// The kernel takes each buffer's length from the map, so callers must see that they are long enough.

/** A map without keys wants a null pointer for one. */
function element(map: Fd, key?: Uint8Array, value?: Uint8Array): StructInput<typeof map_elem_attr> {
  return { map_fd: map.number, key: key?.length ? key : undefined, value };
}

const [KEY_ROOM, VALUE_ROOM] = [512, 4096];

/** Taking a buffer's address costs more than the call, so small keys and values are copied through these. */
const scratch = once(() => {
  const [key, value] = [new Uint8Array(KEY_ROOM), new Uint8Array(VALUE_ROOM)];
  const attrs = [{}, { key }, { value }, { key, value }].map((it) =>
    encodeStruct(map_elem_attr, it),
  );
  return { key, value, attrs };
});

/** Any command on one element. It gives 0 or -errno. */
export function elementCall(
  command: number,
  map: Fd,
  key?: Uint8Array,
  value?: Uint8Array,
  flags = 0,
): number {
  if ((key?.length ?? 0) > KEY_ROOM || (value?.length ?? 0) > VALUE_ROOM)
    return rawBpf(command, encodeStruct(map_elem_attr, { ...element(map, key, value), flags }));
  const own = scratch();
  const attr = own.attrs[(key?.length ? 1 : 0) + (value ? 2 : 0)] as Buffer;
  attr.writeUInt32LE(map.number, map_elem_attr.fields.map_fd[1]);
  attr.writeUInt32LE(flags >>> 0, map_elem_attr.fields.flags[1]);
  attr.writeUInt32LE(Math.floor(flags / 2 ** 32), map_elem_attr.fields.flags[1] + 4);
  if (key) own.key.set(key);
  if (value && command === BPF_MAP_UPDATE_ELEM) own.value.set(value);
  else if (value) own.value.fill(0, 0, value.length);
  const result = rawBpf(command, attr);
  if (value && result === 0 && command !== BPF_MAP_UPDATE_ELEM)
    for (let at = 0; at < value.length; at++) value[at] = own.value[at] as number;
  return result;
}

export function lookupElement(map: Fd, key: Uint8Array, value: Uint8Array, flags = 0): void {
  checkedBpf(BPF_MAP_LOOKUP_ELEM, elementCall(BPF_MAP_LOOKUP_ELEM, map, key, value, flags));
}

/**
 * Whether the values have a `bpf_spin_lock`. The kernel checks BPF_F_LOCK before it finds that there
 * is no key, so this reads and writes nothing, and needs no access to the map's BTF.
 */
export function hasSpinLock(map: Fd): boolean {
  const attr = encodeStruct(map_elem_attr, { map_fd: map.number, flags: BPF_F_LOCK });
  let result = rawBpf(BPF_MAP_LOOKUP_ELEM, attr);
  if (result === -EPERM) result = rawBpf(BPF_MAP_UPDATE_ELEM, attr);
  if (![EFAULT, EINVAL, EPERM].includes(-result)) checkedBpf(BPF_MAP_LOOKUP_ELEM, result);
  return result === -EFAULT;
}

/** Whether an update through this fd is allowed. The kernel checks that before it finds no key. */
export function isWritable(map: Fd): boolean {
  return rawBpf(BPF_MAP_UPDATE_ELEM, encodeStruct(map_elem_attr, element(map))) === -EFAULT;
}

const LONGEST_REFILL_MS = 256;

export function updateElement(map: Fd, key: Uint8Array, value: Uint8Array, flags = 0): void {
  let result = elementCall(BPF_MAP_UPDATE_ELEM, map, key, value, flags);
  // A map that is not preallocated draws on a reserve, which a quick writer empties before a kernel worker refills it.
  for (let wait = 1; result === -ENOMEM && wait <= LONGEST_REFILL_MS; wait *= 2) {
    pause(wait);
    result = elementCall(BPF_MAP_UPDATE_ELEM, map, key, value, flags);
  }
  checkedBpf(BPF_MAP_UPDATE_ELEM, result);
}

export function deleteElement(map: Fd, key: Uint8Array): void {
  checkedBpf(BPF_MAP_DELETE_ELEM, elementCall(BPF_MAP_DELETE_ELEM, map, key));
}

export function freezeMap(map: Fd): void {
  bpf(BPF_MAP_FREEZE, map_elem_attr, { map_fd: map.number });
}

/** One element command on fixed buffers, to be made many times. It gives 0 or -errno. */
export function preparedElementCall(
  command: number,
  map: Fd,
  key: Uint8Array | undefined,
  value?: Uint8Array,
  flags = 0,
): () => number {
  const attr = encodeStruct(map_elem_attr, { ...element(map, key, value), flags });
  return () => rawBpf(command, attr);
}

export type BatchRequest = StructInput<typeof batch_attr>;

export interface BatchOutcome {
  /** 0 or -errno. A read reports the end of the map as -ENOENT, along with its last entries. */
  readonly result: number;
  /** The entries that were handled. A call that is refused outright leaves the count it was given. */
  readonly count: number;
}

export function batchCall(command: number, map: Fd, request: BatchRequest): BatchOutcome {
  const attr = encodeStruct(batch_attr, { ...request, map_fd: map.number });
  const result = rawBpf(command, attr);
  return { result, count: readField(batch_attr, attr, "count") };
}

/** The same on one of Node's worker threads. */
export async function batchCallAsync(
  command: number,
  map: Fd,
  request: BatchRequest,
): Promise<BatchOutcome> {
  const attr = encodeStruct(batch_attr, { ...request, map_fd: map.number });
  const result = await rawSyscallAsync("bpf", command, attr, attr.length);
  return { result, count: readField(batch_attr, attr, "count") };
}
