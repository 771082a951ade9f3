import { bpf_map_type_names } from "../uapi/bpf";

/** How a type of map behaves, as far as reading and writing it from user space goes. */
export interface MapTraits {
  /**
   * - `buckets`: a hash table that the kernel reads out bucket by bucket.
   * - `slots`: every index below max_entries, whether it holds something or not.
   * - `ids`: the indexes that are in use, in rising order.
   * - `trie`: prefixes, each after the longer ones that it covers.
   * - `unordered`: any other that can be listed.
   * - `none`: it cannot be listed.
   */
  readonly keys: "buckets" | "slots" | "ids" | "trie" | "unordered" | "none";
  /** `data` is plain bytes. Maps, programs and `handles` are written as fds, and read as ids. */
  readonly values: "data" | "maps" | "programs" | "handles" | "kernel's";
  readonly perCpu?: true;
  /** Entries can be changed, but not added or deleted. */
  readonly fixed?: true;
}

const QUEUE: MapTraits = { keys: "none", values: "data" };
const HASH: MapTraits = { keys: "buckets", values: "data" };
const ARRAY: MapTraits = { keys: "slots", values: "data", fixed: true };
const HANDLE_ARRAY: MapTraits = { keys: "slots", values: "handles" };
const HANDLE_HASH: MapTraits = { keys: "unordered", values: "handles" };
const CGROUP_STORAGE: MapTraits = { keys: "unordered", values: "data", fixed: true };
const OTHER: MapTraits = { keys: "unordered", values: "kernel's" };
const UNLISTED: MapTraits = { keys: "none", values: "kernel's" };

const TRAITS: Readonly<Record<string, MapTraits>> = {
  hash: HASH,
  lru_hash: HASH,
  percpu_hash: { ...HASH, perCpu: true },
  lru_percpu_hash: { ...HASH, perCpu: true },
  hash_of_maps: { keys: "buckets", values: "maps" },
  array: ARRAY,
  percpu_array: { ...ARRAY, perCpu: true },
  array_of_maps: { keys: "slots", values: "maps" },
  prog_array: { keys: "slots", values: "programs" },
  perf_event_array: HANDLE_ARRAY,
  cgroup_array: HANDLE_ARRAY,
  devmap: HANDLE_ARRAY,
  cpumap: HANDLE_ARRAY,
  xskmap: HANDLE_ARRAY,
  sockmap: HANDLE_ARRAY,
  reuseport_sockarray: HANDLE_ARRAY,
  sockhash: HANDLE_HASH,
  devmap_hash: HANDLE_HASH,
  // Its order changes when it is resized, and its batch call loses its place when that key is deleted.
  rhash: { keys: "unordered", values: "data" },
  lpm_trie: { keys: "trie", values: "data" },
  stack_trace: { keys: "ids", values: "kernel's" },
  cgroup_storage: CGROUP_STORAGE,
  percpu_cgroup_storage: { ...CGROUP_STORAGE, perCpu: true },
  struct_ops: { keys: "slots", values: "kernel's", fixed: true },
  insn_array: { keys: "slots", values: "kernel's", fixed: true },
  queue: QUEUE,
  stack: QUEUE,
  bloom_filter: QUEUE,
  sk_storage: QUEUE,
  inode_storage: QUEUE,
  task_storage: QUEUE,
  cgrp_storage: QUEUE,
  ringbuf: UNLISTED,
  user_ringbuf: UNLISTED,
  arena: UNLISTED,
};

export function mapTraits(type: number): MapTraits {
  return TRAITS[mapTypeName(type)] ?? OTHER;
}

export function mapTypeName(type: number): string {
  return bpf_map_type_names[type] ?? `type ${type}`;
}
