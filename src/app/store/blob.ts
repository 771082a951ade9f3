// A bpffs has no ordinary files, so bytes that must outlive the process go into an array map.

import { u64Bytes } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { BpfMap } from "../../map/map";
import { BPF_MAP_TYPE_ARRAY } from "../../uapi/bpf";
import { pinAt } from "./directory";

export const SNAPSHOT_NAME = "tsbpf_copied";

const LENGTH_BYTES = 8;
const LARGEST_VALUE = 256 * 1024;

/** Pins a frozen array whose values, end to end, are the length of `parts` and then their bytes. */
export function writeBlob(path: string, name: string, parts: readonly Uint8Array[]): void {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const valueSize = Math.min(LENGTH_BYTES + length, LARGEST_VALUE);
  const maxEntries = Math.ceil((LENGTH_BYTES + length) / valueSize);
  const bytes = Buffer.concat([u64Bytes([length]), ...parts], maxEntries * valueSize);
  using map = BpfMap.create({ type: "array", name, keySize: 4, valueSize, maxEntries });
  for (let index = 0; index < maxEntries; index++)
    map.update(index, bytes.subarray(index * valueSize, (index + 1) * valueSize));
  map.freeze();
  pinAt(map, path);
}

export function readBlob(path: string, name: string): Buffer {
  using map = BpfMap.pinned(path, "read");
  const info = map.info();
  if (info.type !== BPF_MAP_TYPE_ARRAY || info.name !== name || info.value_size < LENGTH_BYTES)
    throw new FormatError("it is not a map that tsbpf wrote");
  const values = Array.from({ length: info.max_entries }, (_, index) => map.lookup(index) ?? []);
  const bytes = Buffer.concat(values.flat());
  const end = LENGTH_BYTES + Number(bytes.readBigUInt64LE());
  if (end > bytes.length) throw new FormatError("it is cut short");
  return bytes.subarray(LENGTH_BYTES, end);
}
