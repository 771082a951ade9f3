import type { Btf } from "./btf";
import { encodeBtf } from "./builder";
import { mapReferences } from "./references";
import type { BtfType, TypeId } from "./types";

/**
 * New BTF with only what the values of some types need, and those types' new ids. What a pointer
 * points to is no part of a value, so every pointer becomes `void *`.
 */
export function extractValueTypes(
  btf: Btf,
  roots: readonly TypeId[],
): { bytes: Buffer; ids: TypeId[] } {
  const newIds = new Map<TypeId, TypeId>();
  const renumber = (id: TypeId): TypeId => {
    if (id !== 0 && !newIds.has(id)) newIds.set(id, newIds.size + 1);
    return newIds.get(id) ?? 0;
  };
  const ids = roots.map(renumber);
  const types: BtfType[] = [];
  // The loop also meets the ids that it adds.
  for (const id of newIds.keys()) {
    const type = btf.type(id);
    types.push(mapReferences(type, type.kind === "ptr" ? () => 0 : renumber));
  }
  return { bytes: encodeBtf(types), ids };
}
