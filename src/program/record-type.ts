import { TsbpfError, unlessErrno } from "../base/errors";
import type { Btf } from "../btf/btf";
import { findNamedType } from "../btf/lookup/named-type";
import type { TypeId } from "../btf/types";
import { readBtfById } from "../host/btf/handle";
import type { BpfMap } from "../map/map";
import { ENOENT } from "../uapi/errno";
import { Program } from "./program";

/**
 * Finds the type of a ring or perf buffer's records by its name: `event` or `struct event`. Such a
 * map has no BTF of its own, so that of the programs which use it is searched.
 * @throws TsbpfError if no such program has the type.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.0
 */
export function findRecordType(map: BpfMap, spelling: string): { btf: Btf; typeId: TypeId } {
  const btfIds = usersBtfIds(map);
  for (const id of btfIds) {
    const btf = unlessErrno([ENOENT], () => readBtfById(id));
    const typeId = btf && findNamedType(btf, spelling);
    if (btf && typeId) return { btf, typeId };
  }
  const why =
    btfIds.size === 0
      ? "no loaded program with BTF uses the map"
      : "it is not in the BTF of the programs that use the map; a global variable that points to the type puts it there";
  throw new TsbpfError(`can't find the type '${spelling}': ${why}`);
}

/** The BTF of the programs that use a map. */
export function usersBtfIds(map: BpfMap): Set<number> {
  const ids = new Set<number>();
  for (const program of Program.all()) {
    const info = program.info();
    if (info.btf_id && program.mapIds(info).includes(map.info().id)) ids.add(info.btf_id);
  }
  return ids;
}
