import { FormatError, ifPossible, unlessErrno } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import type { TypeId } from "../../btf/types";
import { layoutConflict, layoutDifference } from "../../btf/value/compare";
import { shapeOf } from "../../btf/value/shape";
import { readBtfById } from "../../host/btf/handle";
import type { MapInfo } from "../../map/describe";
import { BpfMap } from "../../map/map";
import { mapTypeName } from "../../map/traits";
import type { MapPlan } from "../../relocate/plan";
import type { MapDefinition, MapSpec } from "../../spec/types";
import type { Resources } from "../../sys/resources";
import { BPF_F_RDONLY_PROG, BPF_MAP_TYPE_DEVMAP, BPF_MAP_TYPE_DEVMAP_HASH } from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import { LoadError, step } from "../errors";

type Property = readonly [name: string, found: unknown, wanted: unknown];

function sizeProperties(info: MapInfo, wanted: MapDefinition): Property[] {
  return [
    ["type", mapTypeName(info.type), mapTypeName(wanted.type)],
    ["key size", info.key_size, wanted.keySize],
    ["value size", info.value_size, wanted.valueSize],
    ["max_entries", info.max_entries, wanted.maxEntries],
  ];
}

function firstDifference(properties: readonly Property[]): string | undefined {
  const [property, found, wanted] = properties.find(([, a, b]) => a !== b) ?? [];
  return property && `has ${property} ${found}, and the object wants ${wanted}`;
}

/** The map that is pinned by name at `path`, which must have the object's definition. */
export function openCompatible(
  path: string,
  wanted: MapDefinition,
  owner: Resources,
): BpfMap | undefined {
  // The loader that made the pin may just have failed, and taken it back.
  const open = (): BpfMap | undefined => unlessErrno([ENOENT], () => BpfMap.pinned(path));
  const map = owner.add(step(`open its pin ${path}`, open));
  if (!map) return undefined;
  const info = map.info();
  // The kernel adds this flag to every devmap by itself.
  const isDevmap = info.type === BPF_MAP_TYPE_DEVMAP || info.type === BPF_MAP_TYPE_DEVMAP_HASH;
  const difference = firstDifference([
    ...sizeProperties(info, wanted),
    ["flags", info.map_flags & ~(isDevmap ? BPF_F_RDONLY_PROG : 0), wanted.flags],
    ["map_extra", info.map_extra, wanted.extra],
  ]);
  if (!difference) return map;
  throw new LoadError(`the map pinned at ${path} ${difference}`);
}

/** How an existing map differs from the one that it stands in for. It throws if the programs would misread it. */
export function checkReuse(
  map: BpfMap,
  { spec, definition }: MapPlan,
  btf: Btf | undefined,
): string | undefined {
  const info = map.info();
  // Reading another object's BTF takes CAP_SYS_ADMIN, which a load does not.
  const actual = btf && info.btf_id ? ifPossible(() => readBtfById(info.btf_id)) : undefined;
  const compare = (how: typeof layoutDifference): string | undefined =>
    btf && actual && typeDifference([info, actual], [spec, btf], how);
  let layout: string | undefined;
  try {
    const conflict = compare(layoutConflict);
    if (conflict)
      throw new LoadError(
        `the programs would misread map ${info.id}, which stands in for it: ${conflict}; load with a new map, into which 'map save' and 'map restore' convert the entries`,
      );
    layout = compare(layoutDifference);
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    layout = `its types cannot be compared (${error.message})`;
  }
  const difference =
    firstDifference(sizeProperties(info, definition)) ??
    (layout && `has another layout: ${layout}`);
  if (!difference) return undefined;
  return `the map that stands in for '${spec.name}' (id ${info.id}) ${difference}; the programs use it as it is, so give them a map of the object's own definition, or change the object`;
}

function typeDifference(
  [info, actual]: [MapInfo, Btf],
  [spec, declared]: [MapSpec, Btf],
  how: typeof layoutDifference,
): string | undefined {
  const compare = (path: string, found: TypeId, wanted: TypeId): string | undefined =>
    found && wanted ? how(shapeOf(actual, found), shapeOf(declared, wanted), path) : undefined;
  return (
    compare("key", info.btf_key_type_id, spec.keyType) ??
    compare("value", info.btf_value_type_id, spec.valueType)
  );
}
