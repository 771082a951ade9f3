import { catchFormatError, FormatError } from "../../base/errors";
import type { BpfMap } from "../../map/map";
import type { MapRecord } from "../store/record";
import type { Version } from "../store/version";
import { counterpart, definitionChanges, hasSameLayout, roleOf } from "./definitions";
import { filledSlots, hasSameInner, isProgramArray } from "./slots";
import { specialFields } from "./special-fields";
import { typed, valueCarrier } from "./values";
import { type Declarations, type Variable, variablesIn } from "./variables";

/** The running version's maps that the new one uses as they are, by their names in the new one. */
export function keptMaps(old: Version, now: Declarations): Map<string, BpfMap> {
  const kept = new Map<string, BpfMap>();
  const canKeep = (from: MapRecord, to: MapRecord): boolean => {
    if (roleOf(to) === "constants" || isProgramArray(to)) return false;
    if (definitionChanges(from, to).length > 0) return false;
    if (to.section || from.section) {
      // Variables with names find their own homes.
      if (roleOf(to) === "variables" && (old.btf || now.btf)) return false;
      return (
        from.valueSize === to.valueSize &&
        hasSameVariables(variablesIn(from, old.btf), variablesIn(to, now.btf))
      );
    }
    const { shape } = typed(old.btf, from.valueType, from.valueSize);
    if (specialFields(shape, old.btf, "value").some(({ bindsMap }) => bindsMap)) return false;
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
    if (from && map && canKeep(from, to)) kept.set(to.name, map);
  }
  return kept;
}

function hasSameVariables(old: readonly Variable[], now: readonly Variable[]): boolean {
  return (
    old.length === now.length &&
    old.every((from, index) => {
      const to = now[index] as Variable;
      const carrier = catchFormatError(() => valueCarrier(from, to, to.name));
      const isInPlace = from.name === to.name && from.offset === to.offset;
      return isInPlace && !(carrier instanceof FormatError) && carrier.isSame;
    })
  );
}
