import type { Host } from "../host/host";
import { readKernelFields } from "../host/kernel/fields";

/**
 * How many entries each queue and stack holds, by its id. bpf(2) tells that only to a reader that
 * takes them. For any other map the number means nothing.
 */
export function queueLengths(host: Host): ReadonlyMap<number, number> {
  const paths = ["head", "tail", "size"].map((field) => [`bpf_queue_stack.${field}`]);
  const lengths = new Map<number, number>();
  // `size` is one more than the capacity.
  for (const [id, [head = 0, tail = 0, size = 1]] of readKernelFields("map", paths, host))
    lengths.set(id, (head - tail + size) % size);
  return lengths;
}
