import type { Btf } from "../btf/btf";
import { debugTypes } from "../btf/from-dwarf";
import { findNamedType } from "../btf/lookup/named-type";
import type { TypeReference, TypeSources } from "../btf/type-file";
import { type CompositeType, essentialName, isComposite, type TypeId } from "../btf/types";
import { BPF_MAP_TYPE_PERF_EVENT_ARRAY, BPF_MAP_TYPE_RINGBUF } from "../uapi/bpf";
import { type BufferWrite, bufferWrites } from "./buffer-writes";
import type { FunctionSpec, MapSpec, ObjectSpec } from "./types";

/** A struct that a buffer's records may have. */
export interface RecordCandidate extends TypeReference {
  readonly name: string;
  readonly size: number;
  readonly source: "BTF" | "DWARF";
}

export function isBuffer({ type }: Pick<MapSpec, "type">): boolean {
  return type === BPF_MAP_TYPE_RINGBUF || type === BPF_MAP_TYPE_PERF_EVENT_ARRAY;
}

/**
 * The structs that fit what the object's code writes into a buffer: those of that very size, or
 * where the size is worked out at run time, those that end in an array. `kernel` rules its own out.
 * Undefined if no code writes there, as into an array of counters.
 */
export function fittingStructs(
  spec: ObjectSpec,
  map: MapSpec,
  sources: TypeSources,
  kernel?: Btf,
): RecordCandidate[] | undefined {
  const writes = writesInto(spec, map);
  if (writes.length === 0) return undefined;
  const sizes = new Set(writes.flatMap(({ size }) => size ?? []));
  const structs = structsOf(sources, kernel);
  if (sizes.size > 0) return structs.filter(({ size }) => sizes.has(size));
  const open = structs.filter(endsInArray);
  return open.length > 0 ? open : structs;
}

/** Where the code does not show the map, a write may be into any. */
export function writesInto(
  spec: ObjectSpec,
  map: MapSpec,
  programs?: readonly FunctionSpec[],
): BufferWrite[] {
  const index = spec.maps.findIndex(({ name }) => name === map.name);
  const all = bufferWrites(spec, programs);
  const own = all.filter((it) => it.map === index);
  return own.length > 0 ? own : all.filter((it) => it.map === undefined);
}

/** With DWARF, the structs that some variable has or points to. Without, those that are no part of another. */
function structsOf({ btf: plain, elf }: TypeSources, kernel: Btf | undefined): RecordCandidate[] {
  const debug = elf && debugTypes(elf);
  const btf = debug?.btf ?? plain;
  if (!btf) return [];
  const aliases = new Map(Array.from(btf.ofKind("typedef"), ([, { name, type }]) => [type, name]));
  const parts = debug ? undefined : typesOfMembers(btf);
  const found = new Map<string, RecordCandidate>();
  for (const [typeId, struct] of btf.ofKind("struct")) {
    const name = struct.name || aliases.get(typeId);
    const standsAlone = debug ? debug.ofVariables.has(typeId) : !parts?.has(typeId);
    if (!name || !standsAlone || isKernels(struct, kernel)) continue;
    const source = plain && findNamedType(plain, name) ? "BTF" : "DWARF";
    found.set(`${name} ${struct.size}`, { btf, typeId, name, size: struct.size, source });
  }
  return [...found.values()];
}

function typesOfMembers(btf: Btf): Set<TypeId> {
  const members = [...btf.ofKind("struct"), ...btf.ofKind("union")].flatMap(
    ([, { members }]) => members,
  );
  const elements = Array.from(btf.ofKind("array"), ([, array]) => array);
  return new Set([...members, ...elements].map(({ type }) => btf.resolveId(type)));
}

/** The kernel may have a struct of the same name by chance, but then not with mostly the same members. */
export function isKernels({ name, members }: CompositeType, kernel: Btf | undefined): boolean {
  const id = name && kernel?.find(essentialName(name), "struct");
  if (!kernel || !id) return false;
  const theirs = new Set(kernel.expect(id, "struct").members.map((it) => it.name));
  return (
    members.length === 0 || 2 * members.filter((it) => theirs.has(it.name)).length > members.length
  );
}

export function endsInArray({ btf, typeId }: TypeReference): boolean {
  const type = btf.resolve(typeId);
  const last = isComposite(type) ? type.members.at(-1) : undefined;
  return last !== undefined && btf.resolve(last.type).kind === "array";
}
