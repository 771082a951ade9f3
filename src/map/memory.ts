// What a map takes of the kernel's memory, worked out from how a 64-bit kernel allocates each type.

import { roundUp } from "../base/bytes";
import { BPF_F_NO_PREALLOC } from "../uapi/bpf";

/**
 * Marks memory that the kernel did not measure. `roughly` is within a factor of two. `at_least` leaves
 * out a part whose size is unknown, such as entries that were not counted.
 */
export type Estimated = "roughly" | "at_least";

export type MemoryFigure = {
  /** In bytes. */
  readonly memory: number;
  readonly estimated?: Estimated | undefined;
};

export interface MapDimensions {
  readonly type: string;
  readonly keySize: number;
  readonly valueSize: number;
  readonly maxEntries: number;
  readonly flags: number;
  /** How many it holds, if that is known. */
  readonly entries?: number | undefined;
  /** Of a bloom filter; 0 for the kernel's default. */
  readonly hashFunctions?: number | undefined;
}

export interface MemoryLayout {
  /** The possible ones, if their number is known. */
  readonly cpus: number | undefined;
  readonly pageSize: number;
}

/** Bytes that are taken when the map is created, and bytes for each entry that comes later. */
interface Cost {
  readonly fixed: number;
  readonly perEntry?: number;
}

/** `struct bpf_map`, and what its type adds. */
const HEADER = 384;
const POINTER = 8;
/** A list's head and its lock. */
const BUCKET = 16;
/** What precedes the key or the value in each kind of element. */
const [HASH_ELEMENT, TRIE_NODE, STACK_BUCKET] = [48, 40, 16];
const DEVICE_ENTRY = 64;
/** A thread's stack and task, and its queue of frames. */
const CPU_ENTRY = 32_768;
const RING_HEADER_PAGES = 3;
const DEFAULT_HASH_FUNCTIONS = 5;
/** A table of more pages than this comes from vmalloc, and not from a slab. */
const MOST_SLAB_PAGES = 8;

/** The kernel's own figure for these can leave out what they hold. */
const UNCOUNTED = /_storage$|^arena$/;

/** The memory of a map on a kernel that does not measure it. */
export function estimateMapMemory(map: MapDimensions, layout: MemoryLayout): MemoryFigure {
  const cost = costOf(map, layout.cpus ?? 1, layout.pageSize);
  const { fixed = 0, perEntry = 0 } = cost ?? {};
  const isWhole =
    cost !== undefined &&
    (perEntry === 0 || map.entries !== undefined) &&
    (layout.cpus !== undefined || !map.type.includes("percpu"));
  // The sizes in a snapshot may be anything.
  const memory = Math.min(HEADER + fixed + perEntry * (map.entries ?? 0), Number.MAX_SAFE_INTEGER);
  return { memory, estimated: isWhole ? "roughly" : "at_least" };
}

/** The memory of a map on a kernel that measures it. */
export function measuredMapMemory(type: string, memory: number): MemoryFigure {
  return UNCOUNTED.test(type) ? { memory, estimated: "at_least" } : { memory };
}

/** A sum is as uncertain as its least certain part. A part without a figure makes it a lower bound. */
export function totalMemory(
  parts: readonly { memory?: number | undefined; estimated?: Estimated | undefined }[],
): MemoryFigure {
  const memory = parts.reduce((sum, it) => sum + (it.memory ?? 0), 0);
  if (parts.some((it) => it.memory === undefined || it.estimated === "at_least"))
    return { memory, estimated: "at_least" };
  return parts.some((it) => it.estimated) ? { memory, estimated: "roughly" } : { memory };
}

function costOf(map: MapDimensions, cpus: number, pageSize: number): Cost | undefined {
  const { type, keySize, valueSize, maxEntries, flags } = map;
  const [key, value] = [roundUp(keySize, 8), roundUp(valueSize, 8)];
  const table = (bytes: number): number =>
    bytes > MOST_SLAB_PAGES * pageSize ? roundUp(bytes, pageSize) : slab(bytes);
  const slots = table(POINTER * maxEntries);
  const buckets = (size: number): number => table(size * powerOfTwo(maxEntries));
  // Where a cgroup is charged for a per-CPU value, the record of that takes two more copies' worth.
  // One is counted, which is near enough whether it is charged or not.
  const perCpuValue = value * (cpus + 1);

  switch (type) {
    case "hash":
    case "lru_hash":
    case "percpu_hash":
    case "lru_percpu_hash":
    case "hash_of_maps": {
      const isPerCpu = type.includes("percpu");
      const element = HASH_ELEMENT + key + (isPerCpu ? POINTER : value);
      const apart = isPerCpu ? perCpuValue : 0;
      if (flags & BPF_F_NO_PREALLOC) {
        // The allocator keeps a list's node in front of each thing that it hands out.
        const perEntry = slab(POINTER + element) + (isPerCpu ? slab(2 * POINTER) + apart : 0);
        return { fixed: buckets(BUCKET), perEntry };
      }
      // An update in place of an entry takes its CPU's spare element.
      const spares = type === "hash" ? cpus : 0;
      return {
        fixed: buckets(BUCKET) + table(element * (maxEntries + spares)) + apart * maxEntries,
      };
    }
    case "array":
      return { fixed: table(value * maxEntries) };
    case "percpu_array":
      return { fixed: slots + perCpuValue * maxEntries };
    case "prog_array":
    case "array_of_maps":
    case "perf_event_array":
    case "cgroup_array":
    case "reuseport_sockarray":
    case "sockmap":
    case "xskmap":
      return { fixed: slots };
    case "sockhash":
      return { fixed: buckets(BUCKET), perEntry: slab(HASH_ELEMENT + key) };
    case "devmap":
      return { fixed: slots, perEntry: DEVICE_ENTRY };
    case "devmap_hash":
      return { fixed: buckets(POINTER), perEntry: DEVICE_ENTRY };
    case "cpumap":
      return { fixed: slots, perEntry: CPU_ENTRY };
    case "lpm_trie": {
      // A prefix mostly brings a second node, without a value, where it forks from the others.
      const fork = TRIE_NODE + keySize - 4;
      return { fixed: 0, perEntry: slab(fork + valueSize) + slab(fork) };
    }
    case "ringbuf":
    case "user_ringbuf": {
      // Its data is mapped twice in a row, by way of a list of pages.
      const pages = (2 * maxEntries) / pageSize + RING_HEADER_PAGES;
      return {
        fixed: maxEntries + RING_HEADER_PAGES * pageSize + table(POINTER * Math.ceil(pages)),
      };
    }
    case "stack_trace":
      return { fixed: buckets(POINTER) + table((STACK_BUCKET + valueSize) * maxEntries) };
    case "queue":
    case "stack":
      return { fixed: table(valueSize * (maxEntries + 1)) };
    case "bloom_filter": {
      // The kernel takes 7/5 for 1/ln 2, and has at most 2^32 bits.
      const bits = (maxEntries * (map.hashFunctions || DEFAULT_HASH_FUNCTIONS) * 7) / 5;
      return { fixed: table(Math.min(powerOfTwo(bits), 2 ** 32) / 8) };
    }
    case "struct_ops":
      // The value as it was written and as the kernel runs it, and a page of trampolines.
      return { fixed: 2 * table(value) + pageSize };
    default:
      return undefined;
  }
}

/** What `kmalloc` gives for a request. */
function slab(bytes: number): number {
  if (bytes > 64 && bytes <= 96) return 96;
  return bytes > 128 && bytes <= 192 ? 192 : Math.max(powerOfTwo(bytes), 8);
}

function powerOfTwo(atLeast: number): number {
  return 2 ** Math.ceil(Math.log2(Math.max(atLeast, 1)));
}
