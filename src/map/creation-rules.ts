// The kernel answers nearly every fault in a map's definition with EINVAL. These are its rules, by
// which a refusal is explained. They never keep a definition from being tried.

import { pageSize } from "../../native-shims/libc";
import { readTextIfPossible } from "../file/input";
import { type MapAttributes, mapCreationLog } from "../sys/create";
import { missingCapabilityReason } from "../sys/refusal";
import {
  BPF_F_CLONE,
  BPF_F_INNER_MAP,
  BPF_F_LINK,
  BPF_F_MMAPABLE,
  BPF_F_NO_COMMON_LRU,
  BPF_F_NO_PREALLOC,
  BPF_F_NO_USER_CONV,
  BPF_F_NUMA_NODE,
  BPF_F_PRESERVE_ELEMS,
  BPF_F_RB_OVERWRITE,
  BPF_F_RDONLY,
  BPF_F_RDONLY_PROG,
  BPF_F_SEGV_ON_FAULT,
  BPF_F_STACK_BUILD_ID,
  BPF_F_WRONLY,
  BPF_F_WRONLY_PROG,
  BPF_F_ZERO_SEED,
} from "../uapi/bpf";
import { E2BIG, EINVAL, ENOMEM, EPERM } from "../uapi/errno";
import { mapTypeName } from "./traits";

/** The sizes that are allowed: a list, or a range. */
type Sizes =
  readonly number[] | { readonly from: number; readonly to?: number; readonly step?: number };

interface Rules {
  readonly key: Sizes;
  readonly value: Sizes;
  readonly entries?: Sizes;
  /** Beside BPF_F_RDONLY, BPF_F_WRONLY and BPF_F_NUMA_NODE. */
  readonly flags?: number;
  readonly neededFlags?: number;
  /** Those of the common three that it does not take. */
  readonly refusedFlags?: number;
  /** What else the type needs: it gives the fault, or nothing. */
  other?(map: Definition): string | false;
}

type Definition = { readonly [F in (typeof FIELDS)[number]]: number };
const FIELDS = [
  "key_size",
  "value_size",
  "max_entries",
  "map_flags",
  "map_extra",
  "inner_map_fd",
  "btf_value_type_id",
] as const;

const FLAG_NAMES = {
  BPF_F_NO_PREALLOC,
  BPF_F_NO_COMMON_LRU,
  BPF_F_NUMA_NODE,
  BPF_F_RDONLY,
  BPF_F_WRONLY,
  BPF_F_STACK_BUILD_ID,
  BPF_F_ZERO_SEED,
  BPF_F_RDONLY_PROG,
  BPF_F_WRONLY_PROG,
  BPF_F_CLONE,
  BPF_F_MMAPABLE,
  BPF_F_PRESERVE_ELEMS,
  BPF_F_INNER_MAP,
  BPF_F_LINK,
  BPF_F_SEGV_ON_FAULT,
  BPF_F_NO_USER_CONV,
  BPF_F_RB_OVERWRITE,
};
const USER_ACCESS = BPF_F_RDONLY | BPF_F_WRONLY;
const PROGRAM_ACCESS = BPF_F_RDONLY_PROG | BPF_F_WRONLY_PROG;
const COMMON_FLAGS = USER_ACCESS | BPF_F_NUMA_NODE;
const NONE = [0];
const U32 = [4];
const SOME = { from: 1 };
const PER_CPU_VALUE = { from: 1, to: 32 * 1024 };
const ARENA_BYTES = 2 ** 32;
const BUILD_ID_FRAME_BYTES = 32;
const MOST_BLOOM_HASHES = 15;

const HASH_FLAGS = PROGRAM_ACCESS | BPF_F_ZERO_SEED;
const HASH: Rules = { key: SOME, value: SOME, flags: HASH_FLAGS | BPF_F_NO_PREALLOC };
const LRU: Rules = { ...HASH, flags: HASH_FLAGS | BPF_F_NO_COMMON_LRU };
const FD_ARRAY: Rules = { key: U32, value: U32 };
const REDIRECT: Rules = { key: U32, value: [4, 8] };
const QUEUE: Rules = { key: NONE, value: SOME, flags: PROGRAM_ACCESS };
const CGROUP_STORAGE: Rules = { key: [8, 16], value: SOME, entries: NONE, flags: PROGRAM_ACCESS };
const LOCAL_STORAGE: Rules = {
  key: U32,
  value: SOME,
  entries: NONE,
  flags: BPF_F_CLONE,
  refusedFlags: COMMON_FLAGS,
  neededFlags: BPF_F_NO_PREALLOC,
  other: (map) =>
    !map.btf_value_type_id &&
    "BTF types: declare it in an object, with __type(key, int) and __type(value, ...)",
};
const RING: Rules = {
  key: NONE,
  value: NONE,
  flags: BPF_F_RB_OVERWRITE,
  refusedFlags: USER_ACCESS,
  other: ({ max_entries: size }) =>
    (size % pageSize() !== 0 || (size & (size - 1)) !== 0) &&
    `max_entries, its size in bytes, to be a power of two and at least ${pageSize()}, not ${size}`,
};

function innerMapFault({ inner_map_fd }: Definition): string | false {
  return (
    !inner_map_fd &&
    "an inner map as a template: 'inner_map MAP', or __array(values, ...) in an object"
  );
}

const RULES: Readonly<Record<string, Rules>> = {
  hash: HASH,
  percpu_hash: { ...HASH, value: PER_CPU_VALUE },
  lru_hash: LRU,
  lru_percpu_hash: { ...LRU, value: PER_CPU_VALUE },
  rhash: {
    key: { from: 1, to: 0xffff },
    value: SOME,
    flags: PROGRAM_ACCESS,
    neededFlags: BPF_F_NO_PREALLOC,
    other: ({ map_extra, max_entries }) =>
      map_extra > Math.min(max_entries, 0xffff) &&
      "map_extra, its first size, to be at most max_entries and 65535",
  },
  hash_of_maps: { ...HASH, value: U32, other: innerMapFault },
  array: { key: U32, value: SOME, flags: PROGRAM_ACCESS | BPF_F_MMAPABLE | BPF_F_INNER_MAP },
  percpu_array: { key: U32, value: PER_CPU_VALUE, flags: PROGRAM_ACCESS },
  array_of_maps: { ...FD_ARRAY, other: innerMapFault },
  prog_array: FD_ARRAY,
  cgroup_array: FD_ARRAY,
  perf_event_array: { ...FD_ARRAY, flags: BPF_F_PRESERVE_ELEMS },
  xskmap: FD_ARRAY,
  devmap: REDIRECT,
  devmap_hash: REDIRECT,
  cpumap: { ...REDIRECT, refusedFlags: USER_ACCESS },
  sockmap: REDIRECT,
  reuseport_sockarray: { ...REDIRECT, flags: PROGRAM_ACCESS },
  sockhash: { key: { from: 1, to: 512 }, value: [4, 8] },
  lpm_trie: {
    key: { from: 5, to: 260 },
    value: SOME,
    flags: PROGRAM_ACCESS,
    neededFlags: BPF_F_NO_PREALLOC,
  },
  stack_trace: {
    key: U32,
    value: { from: 8, step: 8 },
    flags: BPF_F_STACK_BUILD_ID,
    other({ value_size, map_flags }) {
      const frame = map_flags & BPF_F_STACK_BUILD_ID ? BUILD_ID_FRAME_BYTES : 8;
      const most = Number(readTextIfPossible("/proc/sys/kernel/perf_event_max_stack") ?? Infinity);
      const fits = value_size % frame === 0 && value_size / frame <= most;
      return (
        !fits &&
        `a value of whole frames of ${frame} bytes, and at most kernel.perf_event_max_stack (${most}) of them`
      );
    },
  },
  queue: QUEUE,
  stack: QUEUE,
  bloom_filter: {
    ...QUEUE,
    flags: HASH_FLAGS,
    other: ({ map_extra }) =>
      map_extra > MOST_BLOOM_HASHES &&
      `map_extra, its number of hashes, to be at most ${MOST_BLOOM_HASHES}`,
  },
  cgroup_storage: CGROUP_STORAGE,
  percpu_cgroup_storage: { ...CGROUP_STORAGE, value: PER_CPU_VALUE },
  sk_storage: LOCAL_STORAGE,
  inode_storage: LOCAL_STORAGE,
  task_storage: LOCAL_STORAGE,
  cgrp_storage: LOCAL_STORAGE,
  ringbuf: RING,
  user_ringbuf: { ...RING, flags: 0 },
  arena: {
    key: NONE,
    value: NONE,
    flags: BPF_F_SEGV_ON_FAULT | BPF_F_NO_USER_CONV,
    neededFlags: BPF_F_MMAPABLE,
    refusedFlags: COMMON_FLAGS,
    other({ max_entries, map_extra }) {
      const mostPages = ARENA_BYTES / pageSize();
      if (max_entries > mostPages)
        return `max_entries, its number of pages, to be at most ${mostPages}`;
      return map_extra % pageSize() !== 0 && "map_extra, its address, to be at the start of a page";
    },
  },
  insn_array: { key: U32, value: [16], refusedFlags: COMMON_FLAGS },
};
const WITH_MAP_EXTRA = ["bloom_filter", "arena", "rhash"];

/** Why the kernel would not create a map, as far as that can be found out. */
export function whyNotCreated(attributes: MapAttributes, errno: number): string | undefined {
  const log = errno === EPERM ? "" : mapCreationLog(attributes);
  const own = log && `the kernel says: ${log}`;
  const rule = brokenRule(attributes, errno);
  if (rule) return own ? `${rule}; ${own}` : rule;
  return own || likelyCause(attributes, errno);
}

/** The same without asking the kernel, for another process's attempt. */
export function whyDefinitionFails(attributes: MapAttributes, errno: number): string | undefined {
  return brokenRule(attributes, errno) ?? likelyCause(attributes, errno);
}

function definitionOf(attributes: MapAttributes): Definition {
  return Object.fromEntries(FIELDS.map((it) => [it, Number(attributes[it] ?? 0)])) as Definition;
}

function brokenRule(attributes: MapAttributes, errno: number): string | undefined {
  const { map_type = 0, map_name = "" } = attributes;
  const type = mapTypeName(Number(map_type));
  const map = definitionOf(attributes);
  if (errno === EPERM) {
    const lack = map.map_flags & BPF_F_ZERO_SEED && missingCapabilityReason("CAP_SYS_ADMIN");
    return lack ? `${lack}, which BPF_F_ZERO_SEED needs` : undefined;
  }
  if (/[^\w.]/.test(String(map_name))) return "a map's name may have only letters, digits, _ and .";
  if (type === "unspec")
    return `a map needs a type; one that is declared with __uint and __type belongs in SEC(".maps")`;
  if (type === "struct_ops" && !attributes.btf_vmlinux_value_type_id) {
    return "struct_ops maps come only from an object: use 'struct_ops register'";
  }
  const rules = RULES[type];
  const fault = rules && faultOf(type, map, rules);
  return fault && `${type} maps ${fault}`;
}

function likelyCause(attributes: MapAttributes, errno: number): string | undefined {
  const { map_type = 0, map_ifindex } = attributes;
  const type = mapTypeName(map_type);
  const [map, rules] = [definitionOf(attributes), RULES[type]];
  if (errno === ENOMEM)
    return "the kernel or this cgroup has too little memory for a map of this size";
  if (errno === E2BIG)
    return `the sizes or max_entries are more than the kernel allows ${type} maps`;
  if (errno !== EINVAL || map_ifindex || !rules) return undefined;
  if (map.map_flags === (rules.neededFlags ?? 0) && !map.inner_map_fd) {
    return `the definition is sound, so this kernel seems to lack ${type} maps; 'feature probe' lists its types`;
  }
  if (map.inner_map_fd)
    return "maps of the inner map's type, or with its special fields, cannot be inner maps";
  return `this kernel seems to lack ${type} maps, or ${flagNames(map.map_flags)} for them`;
}

function faultOf(type: string, map: Definition, rules: Rules): string | undefined {
  const sizes = [
    ["a key size", map.key_size, rules.key],
    ["a value size", map.value_size, rules.value],
    ["max_entries", map.max_entries, rules.entries ?? SOME],
  ] as const;
  for (const [what, size, allowed] of sizes) {
    if (!allows(allowed, size)) return `need ${what} of ${sizesText(allowed)}, not ${size}`;
  }
  const { neededFlags = 0, refusedFlags = 0, flags = 0 } = rules;
  if (neededFlags & ~map.map_flags) return `need the flag ${flagNames(neededFlags)}`;
  const foreign = map.map_flags & (refusedFlags | ~(COMMON_FLAGS | flags | neededFlags));
  if (foreign) return `do not take the flag ${flagNames(foreign)}`;
  const clash = [USER_ACCESS, PROGRAM_ACCESS].find((pair) => (map.map_flags & pair) === pair);
  if (clash) return `take only one of ${flagNames(clash)}`;
  if (map.map_extra && !WITH_MAP_EXTRA.includes(type)) return "take no map_extra";
  const other = rules.other?.(map);
  return other ? `need ${other}` : undefined;
}

function allows(sizes: Sizes, size: number): boolean {
  if (!("from" in sizes)) return sizes.includes(size);
  return size >= sizes.from && size <= (sizes.to ?? Infinity) && size % (sizes.step ?? 1) === 0;
}

function sizesText(sizes: Sizes): string {
  if (!("from" in sizes)) return sizes.join(" or ");
  if (sizes.step) return `a multiple of ${sizes.step}`;
  return sizes.to ? `${sizes.from} to ${sizes.to}` : `at least ${sizes.from}`;
}

/** `BPF_F_NO_PREALLOC (1)`: the name is for an object, and the number for `map create`. */
function flagNames(flags: number): string {
  const names: string[] = [];
  for (let bit = 1; bit <= flags >>> 0; bit *= 2) {
    if (!(flags & bit)) continue;
    const [name] = Object.entries(FLAG_NAMES).find(([, value]) => value === bit) ?? [];
    names.push(name ? `${name} (${bit})` : `${bit}`);
  }
  return names.join(" and ");
}
