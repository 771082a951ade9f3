import { FormatError, within } from "../base/errors";
import type { Btf } from "../btf/btf";
import { type BtfMember, type CompositeType, isComposite, isEnum, type TypeId } from "../btf/types";
import {
  BPF_MAP_TYPE_ARRAY_OF_MAPS,
  BPF_MAP_TYPE_HASH_OF_MAPS,
  BPF_MAP_TYPE_PERF_EVENT_ARRAY,
  BPF_MAP_TYPE_PROG_ARRAY,
  BPF_MAP_TYPE_RINGBUF,
  BPF_MAP_TYPE_USER_RINGBUF,
} from "../uapi/bpf";
import type { MapDefinition, MapSpec } from "./types";

const FD_SIZE = 4;
const PIN_BY_NAME = 1;
const KNOWN_FIELDS = new Set(
  "type key key_size value value_size values max_entries map_flags numa_node map_extra pinning".split(
    " ",
  ),
);

/** A map, and the place in the file by which instructions refer to it. */
export interface PlacedMap {
  readonly map: MapSpec;
  readonly sectionIndex: number;
  readonly offset: number;
}

export interface DeclarationOptions {
  readonly ignoreUnknownFields: boolean;
}

/** The fields that few maps set. */
export const MAP_DEFAULTS = { flags: 0, numaNode: 0, extra: 0n, keyType: 0, valueType: 0 };

export function isMapOfMaps(type: number): boolean {
  return type === BPF_MAP_TYPE_ARRAY_OF_MAPS || type === BPF_MAP_TYPE_HASH_OF_MAPS;
}

/** Reads a struct written with the `__uint`, `__type` and `__array` macros, whose types hold the values. */
export function readMapDefinition(
  btf: Btf,
  name: string,
  struct: CompositeType,
  options: { readonly ignoreUnknownFields: boolean; readonly isInner?: boolean },
): MapDefinition & { pinByName: boolean } {
  const fields = new Fields(btf, struct);
  const unknown = struct.members.find((member) => !KNOWN_FIELDS.has(member.name));
  if (unknown && !options.ignoreUnknownFields) {
    throw new FormatError(`unknown field '${unknown.name}' (-m ignores such fields)`);
  }
  const type = fields.number("type");
  if (type === 0) throw new FormatError("it has no type");
  const pinning = fields.number("pinning");
  if (pinning > PIN_BY_NAME) throw new FormatError(`unknown kind of pinning ${pinning}`);
  if (options.isInner && (pinning || fields.has("values"))) {
    throw new FormatError("an inner map can be neither pinned nor hold maps");
  }

  const slot = fields.slotType();
  if (slot !== undefined && !isMapOfMaps(type) && type !== BPF_MAP_TYPE_PROG_ARRAY) {
    throw new FormatError("only maps of maps and program arrays have 'values'");
  }
  const inner =
    slot !== undefined && isMapOfMaps(type)
      ? within("its inner map", () =>
          readMapDefinition(btf, `${name}.inner`, btf.expect(slot, "struct"), {
            ...options,
            isInner: true,
          }),
        )
      : undefined;
  return {
    name,
    type,
    keySize: fields.size("key"),
    valueSize: fields.size("value", slot === undefined ? 0 : FD_SIZE),
    maxEntries: fields.number("max_entries"),
    flags: fields.number("map_flags"),
    numaNode: fields.number("numa_node"),
    extra: fields.wideNumber("map_extra"),
    keyType: fields.pointee("key"),
    valueType: fields.pointee("value"),
    inner,
    pinByName: pinning === PIN_BY_NAME,
    ...recordDefinition(btf, type, fields.pointee("value")),
  };
}

/** A buffer has no values, so the type of its "value" is taken for that of its records. */
function recordDefinition(btf: Btf, type: number, valueType: TypeId): Partial<MapDefinition> {
  if (valueType === 0) return {};
  if (type === BPF_MAP_TYPE_RINGBUF || type === BPF_MAP_TYPE_USER_RINGBUF)
    return { recordType: valueType, valueType: 0, valueSize: 0 };
  const isPerfRecord =
    type === BPF_MAP_TYPE_PERF_EVENT_ARRAY && isComposite(btf.resolve(valueType));
  return isPerfRecord
    ? { recordType: valueType, valueType: 0, keySize: FD_SIZE, valueSize: FD_SIZE }
    : {};
}

/** A field that is absent reads as 0. */
class Fields {
  private readonly members: Map<string, BtfMember>;

  constructor(
    private readonly btf: Btf,
    struct: CompositeType,
  ) {
    this.members = new Map(struct.members.map((member) => [member.name, member]));
  }

  has(field: string): boolean {
    return this.members.has(field);
  }

  pointee(field: string): TypeId {
    const member = this.members.get(field);
    if (!member) return 0;
    const pointer = this.btf.resolve(member.type);
    if (pointer.kind === "ptr") return pointer.type;
    throw new FormatError(`'${field}' must be written with __uint or __type`);
  }

  number(field: string): number {
    if (!this.has(field)) return 0;
    const array = this.btf.resolve(this.pointee(field));
    if (array.kind === "array") return array.length;
    throw new FormatError(`'${field}' must be written with __uint`);
  }

  /** `__ulong` keeps its number in an enum of one value. */
  wideNumber(field: string): bigint {
    const type = this.btf.resolve(this.members.get(field)?.type ?? 0);
    return isEnum(type) ? (type.values[0]?.value ?? 0n) : BigInt(this.number(field));
  }

  /** The size that the type, the `_size` field and `implied` state; they must agree. */
  size(field: "key" | "value", implied = 0): number {
    const typed = this.has(field) ? this.btf.sizeOf(this.pointee(field)) : 0;
    const sizes = new Set([typed, this.number(`${field}_size`), implied].filter(Boolean));
    if (sizes.size > 1) throw new FormatError(`its ${field} has sizes ${[...sizes].join(" and ")}`);
    return [...sizes][0] ?? 0;
  }

  /** What the elements of `values` point to. */
  slotType(): TypeId | undefined {
    const member = this.members.get("values");
    if (!member) return undefined;
    const array = this.btf.resolve(member.type);
    const pointer = array.kind === "array" ? this.btf.resolve(array.type) : undefined;
    if (pointer?.kind === "ptr") return this.btf.resolveId(pointer.type);
    throw new FormatError("'values' must be written with __array");
  }
}
