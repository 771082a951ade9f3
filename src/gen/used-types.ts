import { unlessRefused } from "../base/errors";
import type { Btf } from "../btf/btf";
import { findNamedType } from "../btf/lookup/named-type";
import type { TypeReference, TypeSources } from "../btf/type-file";
import { isComposite, isModifier, type TypeId } from "../btf/types";
import { globalVariables } from "../spec/configure";
import { fittingStructs, isBuffer, type RecordCandidate } from "../spec/record-types";
import type { ObjectSpec } from "../spec/types";

/** The structs that the records of an object's buffers may have. */
export function eventTypes(spec: ObjectSpec, sources: TypeSources): RecordCandidate[] {
  const candidates = spec.maps
    .filter(isBuffer)
    .flatMap((map) => fittingStructs(spec, map, sources) ?? []);
  const relocations = [...spec.programs, ...spec.subprograms].flatMap((it) => it.coreRelocations);
  const kernels = new Set([
    ...relocations.map(({ typeId }) => spec.btf?.resolve(typeId).name),
    ...(candidates[0] ? pointedTo(candidates[0].btf) : []),
  ]);
  return candidates.filter(({ name }) => !kernels.has(name));
}

/** The names of the structs that a member leads to through a pointer, as the kernel's do. A map's definition has no name. */
function* pointedTo(btf: Btf): Generator<string> {
  const members = Array.from(btf.ofKind("struct")).flatMap(([, it]) => (it.name ? it.members : []));
  const waiting = new Set(
    members.flatMap((it) => (btf.resolve(it.type).kind === "ptr" ? it.type : [])),
  );
  for (const id of waiting) {
    const type = id ? btf.type(id) : undefined;
    if (type && isComposite(type)) yield type.name;
    else if (type?.kind === "func_proto")
      for (const it of [type, ...type.params]) waiting.add(it.type);
    else if (type && "type" in type) waiting.add(type.type);
  }
}

/** By their names, the structs and unions of the maps and variables and within them, and those that a variable points to. */
export function declaredTypes(spec: ObjectSpec): Map<string, TypeReference> {
  const [btf, found, seen] = [spec.btf as Btf, new Map<string, TypeReference>(), new Set<TypeId>()];
  const waiting = spec.maps.flatMap((it) => (it.globals ? [] : [it.keyType, it.valueType]));
  for (const { type } of globalVariables(spec)) {
    const own = btf.resolve(type);
    waiting.push(own.kind === "ptr" ? own.type : type);
  }
  for (const typeId of waiting) {
    if (!typeId || seen.has(typeId)) continue;
    seen.add(typeId);
    const type = btf.type(typeId);
    const isStruct = unlessRefused(() => isComposite(btf.resolve(typeId)));
    if (isStruct && type.name && findNamedType(btf, type.name) === typeId)
      found.set(type.name, { btf, typeId });
    if (isComposite(type)) for (const member of type.members) waiting.push(member.type);
    else if (type.kind === "typedef" || type.kind === "array" || isModifier(type))
      waiting.push(type.type);
  }
  return found;
}
