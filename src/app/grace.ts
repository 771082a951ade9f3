import { BpfMap } from "../map/map";

/**
 * Returns once every run of a program that was under way at the call has ended, sleepable ones
 * aside. The kernel waits for that after each update of a map of maps.
 */
export function waitForRunningPrograms(): void {
  const sizes = { keySize: 4, valueSize: 4, maxEntries: 1 };
  using inner = BpfMap.create({ type: "array", ...sizes });
  using outer = BpfMap.create({ type: "array_of_maps", ...sizes, innerMap: inner });
  outer.update(0, inner);
}
