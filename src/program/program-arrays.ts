import { ifPossible } from "../base/errors";
import { listPins } from "../host/bpffs/pins";
import { findHolders } from "../host/process/holders";
import { mapEntries } from "../map/bulk/read";
import type { MapInfo } from "../map/describe";
import { BpfMap } from "../map/map";
import { BPF_MAP_TYPE_PROG_ARRAY } from "../uapi/bpf";
import { Program } from "./program";
import { usedMapsOfType } from "./used-maps";

/** The kernel empties a program array when its last pin or fd goes, even while programs use it. */
export function isKeptByOthers(array: BpfMap): boolean {
  const { id } = array.info();
  return (
    listPins().some((pin) => pin.kind === "map" && pin.id === id) || findHolders("map").has(id)
  );
}

export function holdsPrograms(map: BpfMap): boolean {
  return map.info().type === BPF_MAP_TYPE_PROG_ARRAY;
}

/** These programs, and all that are in the arrays which any of them uses. `arraysOf` may remember what it finds. */
export function tailCallReach(entries: Iterable<number>, arraysOf = programArraysOf): Set<number> {
  const [reached, arrays] = [new Set(entries), new Set<number>()];
  for (const id of reached) {
    for (const array of arraysOf(id)) {
      using map = arrays.has(array) ? undefined : ifPossible(() => BpfMap.byId(array, "read"));
      arrays.add(array);
      for (const [, value] of map ? mapEntries(map) : []) reached.add(value.readUInt32LE());
    }
  }
  return reached;
}

function programArraysOf(id: number): readonly number[] {
  using program = ifPossible(() => Program.byId(id));
  return (program && usedMapsOfType(program, BPF_MAP_TYPE_PROG_ARRAY)) ?? [];
}

/** The program arrays through which tail calls reach a program. */
export function programArraysHolding(program: Program): MapInfo[] {
  const { id } = program.info();
  const found: MapInfo[] = [];
  for (const map of BpfMap.all()) {
    if (!holdsPrograms(map)) continue;
    const ids = Array.from(mapEntries(map), ([, value]) => value.readUInt32LE());
    if (ids.includes(id)) found.push(map.info());
  }
  return found;
}
