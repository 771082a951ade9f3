// A variable whose type is unchanged stays in the memory that it has, where both versions write it.
// The new programs are bound to it there, and only the other variables get a new map.

import { catchFormatError, FormatError } from "../../base/errors";
import { groupBy } from "../../base/records";
import { Btf } from "../../btf/btf";
import { BtfBuilder } from "../../btf/builder";
import type { BpfMap } from "../../map/map";
import type { FunctionSpec, MapSpec, ObjectSpec, Reference } from "../../spec/types";
import type { MapRecord, VariableRecord } from "../store/record";
import type { Version } from "../store/version";
import { counterpart, roleOf } from "./definitions";
import { specialFields } from "./special-fields";
import { valueCarrier } from "./values";
import {
  declaredIn,
  marksOf,
  pairVariables,
  sourceName,
  type Variable,
  variablesIn,
  variablesOf,
} from "./variables";

/** An object as it is loaded beside a running version. `maps` has a record for each map of `spec`. */
export interface Housed {
  readonly spec: ObjectSpec;
  readonly maps: readonly MapRecord[];
  /** The running version's maps of variables that go on, by their new names. */
  readonly inherited: ReadonlyMap<string, BpfMap>;
}

type Stay = { readonly from: Variable; readonly to: Variable };
type Place = { readonly spec: MapSpec; readonly record: MapRecord; readonly source: MapRecord };

export function house(spec: ObjectSpec, declared: readonly MapRecord[], old: Version): Housed {
  const maps = withVariables(spec, declared);
  const stays = staying(spec, maps, old);
  const homes = groupBy(stays, ({ from }) => from.map);
  const places: Place[] = [];
  const names = new Set(maps.map(({ name }) => name));
  const furtherName = (name: string): string => {
    let number = 2;
    while (names.has(`${name}-${number}`)) number++;
    names.add(`${name}-${number}`);
    return `${name}-${number}`;
  };
  const inherit = (source: MapRecord, name: string): void => {
    const all = homes.get(source) ?? [];
    const model = spec.maps[maps.indexOf((all[0] as Stay).to.map)] as MapSpec;
    const variables = all.map(({ from, to }) => ({ ...recordOf(to), offset: from.offset }));
    const { valueSize, flags } = source;
    const globals = model.globals && { ...model.globals, size: valueSize, bytes: undefined };
    places.push({
      source,
      spec: { ...model, name, valueSize, flags, valueType: 0, ...(globals && { globals }) },
      record: { ...source, name, valueType: 0, variables },
    });
  };
  const btf = spec.btf && new BtfBuilder(spec.btf);
  let hasSplit = false;
  for (const [index, map] of maps.entries()) {
    const own = spec.maps[index] as MapSpec;
    const gone = new Set(stays.filter(({ to }) => to.map === map).map(({ to }) => to.offset));
    const [first, ...more] = [...homes.keys()]
      .filter((it) => it.section?.name === map.section?.name)
      .sort((a, b) => a.id - b.id);
    // The oldest keeps the section's name, so that a variable that stays is found at the same pin.
    if (first) inherit(first, map.name);
    for (const it of more) inherit(it, furtherName(map.name));
    const variables = map.variables?.filter(({ offset }) => !gone.has(offset));
    if (gone.size > 0 && variables?.length === 0) continue;
    const name = first ? furtherName(map.name) : map.name;
    places.push({ source: map, spec: { ...own, name }, record: { ...map, name, variables } });
    const section = gone.size > 0 && spec.btf?.expect(own.valueType, "datasec");
    if (!section) continue;
    const entries = section.entries.filter(({ offset }) => !gone.has(offset));
    btf?.replace(own.valueType, { ...section, entries });
    hasSplit = true;
  }
  for (const it of homes.keys())
    if (!places.some(({ source }) => source === it))
      inherit(it, names.has(it.name) ? furtherName(it.name) : it.name);

  const indexes = new Map(places.map(({ source }, index) => [source, index]));
  const bySection = groupBy(stays, ({ to }) => to.map);
  const rebind = (it: Reference): Reference => {
    if (it.kind !== "map" && it.kind !== "data") return it;
    const map = maps[it.map] as MapRecord;
    const stay = it.kind === "data" && bySection.get(map)?.find(({ to }) => holds(to, it.offset));
    if (!stay) return { ...it, map: indexes.get(map) as number };
    const offset = it.offset - stay.to.offset + stay.from.offset;
    return { ...it, map: indexes.get(stay.from.map) as number, offset };
  };
  const rebound = <F extends FunctionSpec>(it: F): F => ({
    ...it,
    references: it.references.map(rebind),
  });
  return {
    spec: {
      ...spec,
      btf: hasSplit && btf ? new Btf(btf.encode()) : spec.btf,
      maps: places.map((it) => it.spec),
      programs: spec.programs.map(rebound),
      subprograms: spec.subprograms.map(rebound),
    },
    maps: places.map((it) => it.record),
    inherited: new Map(
      places
        .filter(({ source }) => homes.has(source))
        .map(({ source, record }) => [record.name, old.map(source.name) as BpfMap]),
    ),
  };
}

function withVariables(spec: ObjectSpec, declared: readonly MapRecord[]): MapRecord[] {
  const namesakes = groupBy(variablesOf({ maps: declared, btf: spec.btf }), sourceName);
  return declared.map((map, index) => {
    if (roleOf(map) !== "variables") return map;
    // A static in a function may get a namesake later.
    const needsMarks = (it: VariableRecord): boolean =>
      it.name.includes(".") || namesakes.get(sourceName(it))?.length !== 1;
    const variables = declaredIn(map.section?.name, spec.btf).map((it) =>
      needsMarks(it) ? { ...it, marks: marksOf(spec, index, it) } : it,
    );
    return { ...map, variables };
  });
}

function staying(spec: ObjectSpec, maps: readonly MapRecord[], old: Version): Stay[] {
  const { btf } = spec;
  const isBound = (map: MapRecord, types: Btf | undefined): boolean =>
    variablesIn(map, types).some(({ shape }) =>
      specialFields(shape, types, "").some((it) => it.bindsMap),
    );
  const isPlaced = (map: MapRecord): boolean =>
    [...spec.programs, ...spec.subprograms].every(({ references }) =>
      references.every(
        (it) =>
          it.kind !== "data" ||
          maps[it.map] !== map ||
          map.variables?.some((own) => holds(own, it.offset)),
      ),
    );
  const isOfVariables = (map: MapRecord): boolean => roleOf(map) === "variables" && !map.shared;
  const usable = new Set([
    ...old.maps.filter((it) => isOfVariables(it) && old.map(it.name) && !isBound(it, old.btf)),
    // A list needs its lock in the same map.
    ...maps.filter((it) => isOfVariables(it) && isPlaced(it) && !isBound(it, btf)),
  ]);
  const stays = pairVariables(old, { maps, btf }).filter((pair): pair is Stay => {
    const { from, to } = pair;
    if (!to || !usable.has(from.map) || !usable.has(to.map)) return false;
    const carrier = catchFormatError(() => valueCarrier(from, to, to.name));
    const isSame = !(carrier instanceof FormatError) && carrier.isSame;
    return isSame && from.size === to.size && from.map.type === to.map.type;
  });
  // What no program writes can be copied, and its section is then in one piece again.
  return [...groupBy(stays, ({ from }) => from.map)].flatMap(([map, all]) => {
    const next = counterpart(map, maps);
    const isAsItWas =
      all.length === variablesIn(map, old.btf).length &&
      all.length === next?.variables?.length &&
      all.every(({ from, to }) => to.map === next && from.offset === to.offset);
    return isAsItWas || (map.isWritten ?? old.programs.length > 0) ? all : [];
  });
}

function holds({ offset, size }: VariableRecord, at: number): boolean {
  return at >= offset && at < offset + size;
}

function recordOf({ name, type, offset, size, marks }: Variable): VariableRecord {
  return { name, type, offset, size, marks };
}
