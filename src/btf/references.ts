import type { Btf } from "./btf";
import type { BtfType, TypeId } from "./types";

/** The types that `btf` has beyond its base, in order. */
export function ownTypes(btf: Btf): BtfType[] {
  return Array.from({ length: btf.endId - btf.firstId }, (_, i) => btf.type(btf.firstId + i));
}

/** The ids in a type, in the order in which they are stored. */
export function referencesOf(type: BtfType): TypeId[] {
  switch (type.kind) {
    case "array":
      return [type.type, type.indexType];
    case "struct":
    case "union":
      return type.members.map((member) => member.type);
    case "func_proto":
      return [type.type].concat(type.params.map((param) => param.type));
    case "datasec":
      return type.entries.map((entry) => entry.type);
    default:
      return "type" in type ? [type.type] : [];
  }
}

/** A copy of a type with every id in it replaced. */
export function mapReferences(type: BtfType, replace: (id: TypeId) => TypeId): BtfType {
  const moved = <T extends { type: TypeId }>(it: T): T => ({ ...it, type: replace(it.type) });
  switch (type.kind) {
    case "array":
      return { ...moved(type), indexType: replace(type.indexType) };
    case "struct":
    case "union":
      return {
        ...type,
        // Not by spreading: members are most of what is copied.
        members: type.members.map((it) => ({
          name: it.name,
          type: replace(it.type),
          bitOffset: it.bitOffset,
          bitSize: it.bitSize,
        })),
      };
    case "func_proto":
      return { ...moved(type), params: type.params.map(moved) };
    case "datasec":
      return { ...type, entries: type.entries.map(moved) };
    default:
      return "type" in type ? moved(type) : type;
  }
}
