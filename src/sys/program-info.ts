// The lists of a program's info, which take a second call once their lengths are known.

import { bpf_prog_info } from "../uapi/bpf";
import type { Fd } from "./fd";
import { objectInfo, requestInfo } from "./objects";

export function programMapIds(fd: Fd, { nr_map_ids }: { nr_map_ids: number }): number[] {
  if (nr_map_ids === 0) return [];
  const map_ids = Buffer.allocUnsafe(4 * nr_map_ids);
  requestInfo(fd, bpf_prog_info, { nr_map_ids, map_ids });
  return Array.from({ length: nr_map_ids }, (_, index) => map_ids.readUInt32LE(4 * index));
}

/** The verified instructions. Undefined if the kernel hides them. */
export function readXlatedBytes(
  fd: Fd,
  { xlated_prog_len }: { xlated_prog_len: number },
): Buffer | undefined {
  const bytes = Buffer.alloc(xlated_prog_len);
  const given = objectInfo(fd, bpf_prog_info, { xlated_prog_len, xlated_prog_insns: bytes });
  return xlated_prog_len === 0 || given.xlated_prog_insns === 0n ? undefined : bytes;
}
