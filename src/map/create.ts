import { entryNamed } from "../base/records";
import { deviceIndex, type NetDevice } from "../host/devices";
import { createMap, type MapAttributes } from "../sys/create";
import type { Fd } from "../sys/fd";
import type { Handle } from "../sys/handle";
import { raiseMemlockLimit } from "../sys/process";
import { explained } from "../sys/refusal";
import {
  BPF_F_CLONE,
  BPF_F_INNER_MAP,
  BPF_F_MMAPABLE,
  BPF_F_NO_COMMON_LRU,
  BPF_F_NO_PREALLOC,
  BPF_F_PRESERVE_ELEMS,
  BPF_F_RB_OVERWRITE,
  BPF_F_RDONLY,
  BPF_F_RDONLY_PROG,
  BPF_F_STACK_BUILD_ID,
  BPF_F_WRONLY,
  BPF_F_WRONLY_PROG,
  BPF_F_ZERO_SEED,
} from "../uapi/bpf";
import { mapTypeNumber } from "../uapi/names";
import { whyNotCreated } from "./creation-rules";

const FLAGS = {
  no_prealloc: BPF_F_NO_PREALLOC,
  no_common_lru: BPF_F_NO_COMMON_LRU,
  rdonly: BPF_F_RDONLY,
  wronly: BPF_F_WRONLY,
  stack_build_id: BPF_F_STACK_BUILD_ID,
  zero_seed: BPF_F_ZERO_SEED,
  rdonly_prog: BPF_F_RDONLY_PROG,
  wronly_prog: BPF_F_WRONLY_PROG,
  clone: BPF_F_CLONE,
  mmapable: BPF_F_MMAPABLE,
  preserve_elems: BPF_F_PRESERVE_ELEMS,
  inner_map: BPF_F_INNER_MAP,
  rb_overwrite: BPF_F_RB_OVERWRITE,
};

/** The kernel's `BPF_F_NO_PREALLOC` and its kin. */
export type MapFlag = keyof typeof FLAGS;

export interface MapOptions {
  /** Such as `hash`, or the number of a type that is newer than tsbpf. */
  readonly type: string | number;
  /** The kernel keeps 15 characters. */
  readonly name?: string | undefined;
  /** In bytes. A queue, a stack and a ring buffer have no key. */
  readonly keySize?: number | undefined;
  readonly valueSize?: number | undefined;
  /** For a ring buffer, its size in bytes. */
  readonly maxEntries?: number | undefined;
  /** Names, or the sum of the kernel's numbers. */
  readonly flags?: readonly MapFlag[] | number | undefined;
  /** For a map of maps, a map like those that it will hold. It stays the caller's. */
  readonly innerMap?: Handle | undefined;
  /** Creates the map on this device. */
  readonly offloadDevice?: NetDevice | undefined;
}

export function createMapFrom(options: MapOptions): Fd {
  const { type, flags = 0, offloadDevice } = options;
  raiseMemlockLimit();
  const attributes: MapAttributes = {
    map_type: typeof type === "number" ? type : mapTypeNumber(type),
    map_name: options.name,
    key_size: options.keySize,
    value_size: options.valueSize,
    max_entries: options.maxEntries,
    map_flags:
      typeof flags === "number"
        ? flags
        : flags.reduce((sum, it) => sum | entryNamed(FLAGS, it, "a flag of maps"), 0),
    inner_map_fd: options.innerMap?.fd.number,
    map_ifindex: offloadDevice === undefined ? 0 : deviceIndex(offloadDevice),
  };
  return explained(
    () => createMap(attributes),
    (errno) => whyNotCreated(attributes, errno),
  );
}
