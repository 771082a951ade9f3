import { type BtfMember, isComposite, type TypeId } from "../../btf/types";
import type { Host } from "../../host/host";
import { isSockmap, sockmapAttachments } from "../../link/socket/sockmap";
import { readStructOps, structOpsType } from "../../link/struct-ops";
import { readBatches } from "../../map/bulk/read";
import type { BpfMap } from "../../map/map";
import { mapTypeName } from "../../map/traits";
import { BPF_MAP_TYPE_STRUCT_OPS, bpf_attach_type_names } from "../../uapi/bpf";
import { nameIn } from "../../uapi/names";
import type { MapSlot } from "../model";

type Content = Omit<MapSlot, "mapId">;

/** The values of these may have a program's id after their first 32 bits. */
export const REDIRECTING_MAPS = ["devmap", "devmap_hash", "cpumap"];

/** The programs and maps that a map refers to. */
export function mapContents(map: BpfMap, host: Host): Content[] {
  const { type, value_size } = map.info();
  if (map.traits.values === "programs") return entries(map, 0, "program", "tail_call");
  if (map.traits.values === "maps") return entries(map, 0, "map", "contains");
  if (REDIRECTING_MAPS.includes(mapTypeName(type)) && value_size >= 8) {
    return entries(map, 4, "program", "runs");
  }
  if (type === BPF_MAP_TYPE_STRUCT_OPS) return operations(map, host);
  if (!isSockmap(map)) return [];
  return sockmapAttachments(map).map(({ type, programId }) => ({
    kind: "program",
    id: programId,
    relation: "runs",
    slot: nameIn(bpf_attach_type_names, type),
  }));
}

function entries(
  map: BpfMap,
  idOffset: number,
  kind: Content["kind"],
  relation: Content["relation"],
): Content[] {
  const found: Content[] = [];
  const isDevmap = mapTypeName(map.info().type).startsWith("devmap");
  for (const batch of readBatches(map)) {
    for (let index = 0; index < batch.count; index++) {
      const id = batch.errors[index] ? 0 : batch.value(index).readUInt32LE(idOffset);
      if (id === 0) continue;
      const key = batch.key(index);
      const slot = key.length === 4 ? String(key.readUInt32LE()) : key.toString("hex");
      const ifindex = isDevmap ? batch.value(index).readUInt32LE() : undefined;
      found.push({ kind, id, relation, slot, ifindex });
    }
  }
  return found;
}

function operations(map: BpfMap, host: Host): Content[] {
  const { btf, id: valueType } = structOpsType(map, host);
  const membersOf = (id: TypeId): readonly BtfMember[] => {
    const type = btf.resolve(id);
    return isComposite(type) ? type.members : [];
  };
  const ops = membersOf(valueType).find(({ name }) => name === "data");
  if (!ops) return [];
  const value = readStructOps(map);
  return membersOf(ops.type).flatMap(({ name, type, bitOffset }): Content[] => {
    const pointer = btf.resolve(type);
    if (pointer.kind !== "ptr" || btf.resolve(pointer.type).kind !== "func_proto") return [];
    const id = value.readUInt32LE((ops.bitOffset + bitOffset) / 8);
    return id ? [{ kind: "program", id, relation: "runs", slot: name }] : [];
  });
}
