import { readdirSync } from "node:fs";
import { unlessErrno } from "../base/errors";
import { BpfMap } from "../map/map";
import { readFdDetails } from "../sys/fd";
import { fileCall } from "../sys/syscall";
import { EPERM } from "../uapi/errno";
import type { Program } from "./program";

const OWN_FDS = "/proc/self/fdinfo";

/** The ids of a program's maps that have one of these types. Undefined if a map cannot be seen. */
export function usedMapsOfType(program: Program, ...types: number[]): number[] | undefined {
  const found: number[] = [];
  for (const id of program.mapIds()) {
    const type = typeOfMap(id);
    if (type === undefined) return undefined;
    if (types.includes(type)) found.push(id);
  }
  return found;
}

/** Without CAP_SYS_ADMIN no map opens by its id, but a process that loaded it still has it open. */
function typeOfMap(id: number): number | undefined {
  using map = unlessErrno([EPERM], () => BpfMap.byId(id, "read"));
  if (map) return map.info().type;
  const own = fileCall(`read ${OWN_FDS}`, () => readdirSync(OWN_FDS))
    .map((fd) => readFdDetails(`${OWN_FDS}/${fd}`))
    .find((details) => details("map_id") === String(id));
  return own && Number(own("map_type"));
}
