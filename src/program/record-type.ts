import { TsbpfError, unlessErrno } from "../base/errors";
import type { Btf } from "../btf/btf";
import { findNamedType } from "../btf/lookup/named-type";
import type { TypeReference } from "../btf/type-file";
import type { TypeId } from "../btf/types";
import { isComposite } from "../btf/types";
import { readBtfById } from "../host/btf/handle";
import type { BpfMap } from "../map/map";
import { readMapDefinition } from "../spec/map-definition";
import { BPF_OBJ_NAME_LEN } from "../uapi/bpf";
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
      : "it is not in the BTF of the programs that use the map; a global variable that points to the type puts it there, and 'types FILE' looks in the object's DWARF";
  throw new TsbpfError(`can't find the type '${spelling}': ${why}`);
}

/** What `__type(value, ...)` says of a buffer's records, in the BTF of a program that uses it. */
export function declaredRecordType(map: BpfMap): TypeReference | undefined {
  for (const id of usersBtfIds(map)) {
    const btf = unlessErrno([ENOENT], () => readBtfById(id));
    const section = btf?.find(".maps", "datasec");
    if (!btf || !section) continue;
    const variables = btf
      .expect(section, "datasec")
      .entries.map(({ type }) => btf.expect(type, "var"));
    const [variable, other] = variables.filter(
      ({ name }) => name.slice(0, BPF_OBJ_NAME_LEN - 1) === map.info().name,
    );
    const struct = variable && !other ? btf.resolve(variable.type) : undefined;
    const typeId =
      struct &&
      isComposite(struct) &&
      readMapDefinition(btf, "", struct, { ignoreUnknownFields: true }).recordType;
    if (typeId) return { btf, typeId };
  }
  return undefined;
}

function usersBtfIds(map: BpfMap): Set<number> {
  return btfOfUsers().get(map.info().id) ?? new Set();
}

/** For each map by its id, the BTF of the programs that use it. */
export function btfOfUsers(): Map<number, Set<number>> {
  const ids = new Map<number, Set<number>>();
  for (const program of Program.all()) {
    const info = program.info();
    for (const id of info.btf_id ? program.mapIds(info) : [])
      ids.set(id, (ids.get(id) ?? new Set<number>()).add(info.btf_id));
  }
  return ids;
}
