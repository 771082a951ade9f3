import type { BpfMap } from "../../map/map";
import type { ObjectSpec } from "../../spec/types";
import type { MapRecord } from "../store/record";
import type { Version } from "../store/version";
import { counterpart, definitionChanges, hasSameLayout, roleOf } from "./definitions";
import { filledSlots, hasSameInner, isProgramArray } from "./slots";
import { type Declarations, hasSameVariables, variablesIn } from "./variables";

/** The running version's maps that the new one uses as they are, by their names in the new one. */
export function keptMaps(
  old: Version,
  now: Declarations,
  spec: ObjectSpec,
  reset: readonly string[],
): Map<string, BpfMap> {
  const kept = new Map<string, BpfMap>();

  /** A variable that is set to another value needs a new map, lest the old programs see it. */
  const isUntouched = (to: MapRecord, map: BpfMap): boolean => {
    const named = variablesIn(to, now.btf).filter(({ name }) => reset.includes(name));
    if (named.length === 0) return true;
    if (map.traits.perCpu || roleOf(to) !== "variables") return false;
    const start = spec.maps.find(({ name }) => name === to.name)?.globals?.bytes;
    const present = map.lookup(0) as Buffer;
    return named.every(({ offset, size }) =>
      present
        .subarray(offset, offset + size)
        .every((byte, i) => byte === (start?.[offset + i] ?? 0)),
    );
  };

  const canKeep = (from: MapRecord, to: MapRecord, map: BpfMap): boolean => {
    if (roleOf(to) === "constants" || isProgramArray(to)) return false;
    if (definitionChanges(from, to).length > 0) return false;
    if (to.section || from.section) {
      const isSame = hasSameVariables(variablesIn(from, old.btf), variablesIn(to, now.btf));
      return from.valueSize === to.valueSize && isSame && isUntouched(to, map);
    }
    const sides = [
      [from, old.btf],
      [to, now.btf],
    ] as const;
    if (!hasSameLayout(...sides)) return false;
    if (roleOf(to) !== "slots") return true;
    return (
      hasSameInner(...sides) &&
      JSON.stringify(from.slots) === JSON.stringify(to.slots) &&
      filledSlots(old, from).every(({ name }) => name === undefined || kept.has(name))
    );
  };

  // A map of maps stays only if the application's maps in it do, so it is decided last.
  const isOuter = (map: MapRecord): number => Number(roleOf(map) === "slots");
  for (const to of now.maps.toSorted((a, b) => isOuter(a) - isOuter(b))) {
    const from = to.shared ? undefined : counterpart(to, old.maps);
    const map = from && old.map(from.name);
    if (from && map && canKeep(from, to, map)) kept.set(to.name, map);
  }
  return kept;
}
