import { catchFormatError, FormatError } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { type Consent, consentForKeys } from "../../btf/value/convert";
import type { BpfMap } from "../../map/map";
import { mapTraits, mapTypeName } from "../../map/traits";
import type { MapDefinition, MapSpec } from "../../spec/types";
import type { Definition, MapRecord } from "../store/record";
import { typed, type ValueCarrier, valueCarrier } from "./values";

/** How the state of a map gets from one version to the next. */
export type Role = "constants" | "variables" | "slots" | "entries";

export function roleOf({ section, type }: MapRecord): Role {
  if (section?.kind === "rodata" || section?.kind === "kconfig") return "constants";
  if (section && section.kind !== "arena") return "variables";
  return ["programs", "maps"].includes(mapTraits(type).values) ? "slots" : "entries";
}

export function isFrozen(map: BpfMap): boolean {
  return map.fd.details()("frozen") === "1";
}

function definitionOf(it: MapDefinition): Definition {
  const { type, keySize, valueSize, maxEntries, flags, numaNode, keyType, valueType } = it;
  const [extra, inner] = [String(it.extra), it.inner && definitionOf(it.inner)];
  return {
    type,
    keySize,
    valueSize,
    maxEntries,
    flags,
    numaNode,
    extra,
    keyType,
    valueType,
    inner,
  };
}

/** The record of a map that is yet to be created, or of the one that is given in its place. */
export function mapRecord(spec: MapSpec, given: BpfMap | undefined): MapRecord {
  const { name, globals, slots = [] } = spec;
  const own = {
    name,
    id: 0,
    ...definitionOf(spec),
    section: globals && { name: globals.section, kind: globals.kind },
    slots: Array.from(slots, ([index, held]) => ({ index, name: held })),
  };
  if (!given) return own;
  const { id, type, key_size: keySize, value_size: valueSize, max_entries } = given.info();
  return { ...own, id, type, keySize, valueSize, maxEntries: max_entries, shared: true };
}

/** The same map in another version. A section's map is named after the file, which may be renamed. */
export function counterpart(map: MapRecord, others: readonly MapRecord[]): MapRecord | undefined {
  const identity = ({ name, section }: MapRecord): string =>
    section && section.kind !== "arena" ? section.name : name;
  return others.find((it) => identity(it) === identity(map));
}

/** How two definitions differ, but for their keys and values. */
export function definitionChanges(old: Definition, now: Definition): string[] {
  const properties = [
    ["the type", mapTypeName(old.type), mapTypeName(now.type)],
    ["max_entries", old.maxEntries, now.maxEntries],
    ["map_flags", old.flags, now.flags],
    ["numa_node", old.numaNode, now.numaNode],
    ["map_extra", old.extra, now.extra],
  ];
  return properties
    .filter(([, before, after]) => before !== after)
    .map(([name, before, after]) => `${name} went from ${before} to ${after}`);
}

/** A definition, with the BTF that its types are in. */
export type Declared = readonly [Definition, Btf | undefined];

/** Throws a FormatError if the keys or the values cannot be converted. */
export function entryCarriers(
  [old, oldBtf]: Declared,
  [now, btf]: Declared,
  consent: Consent = {},
): { key: ValueCarrier; value: ValueCarrier } {
  const carrier = (part: "key" | "value"): ValueCarrier =>
    valueCarrier(
      typed(oldBtf, old[`${part}Type`], old[`${part}Size`]),
      typed(btf, now[`${part}Type`], now[`${part}Size`]),
      part,
      part === "value" ? consent : consentForKeys(consent),
    );
  return { key: carrier("key"), value: carrier("value") };
}

export function hasSameLayout(old: Declared, now: Declared): boolean {
  const carriers = catchFormatError(() => entryCarriers(old, now));
  return !(carriers instanceof FormatError) && carriers.key.isSame && carriers.value.isSame;
}
