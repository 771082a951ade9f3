import { listPins } from "../host/bpffs/pins";
import { findHolders } from "../host/process/holders";
import { mapEntries } from "../map/bulk/read";
import type { MapInfo } from "../map/describe";
import { BpfMap } from "../map/map";
import { BPF_MAP_TYPE_PROG_ARRAY } from "../uapi/bpf";
import type { Program } from "./program";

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
