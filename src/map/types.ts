import { FormatError, ifPossible } from "../base/errors";
import type { Btf } from "../btf/btf";
import type { TypeId } from "../btf/types";
import { BtfHandle, readBtfById } from "../host/btf/handle";
import { kernelBtf } from "../host/btf/kernel";
import { Host } from "../host/host";
import type { MapInfo } from "./describe";
import type { EntryLayout } from "./layout";
import type { BpfMap } from "./map";

/** The BTF types of a map's keys and values. */
export interface MapTypes {
  readonly btf: Btf;
  /** The maps of global data and of struct_ops have none for their key. */
  readonly key: TypeId | undefined;
  readonly value: TypeId;
}

/** Undefined for a map that was created without types. */
export function mapTypes(map: BpfMap, host: Host): MapTypes | undefined {
  const info = map.info();
  const key = info.btf_key_type_id || undefined;
  if (info.btf_vmlinux_value_type_id) {
    return { btf: structOpsBtf(info, host), key, value: info.btf_vmlinux_value_type_id };
  }
  if (!info.btf_value_type_id) return undefined;
  return { btf: readBtfById(info.btf_id), key, value: info.btf_value_type_id };
}

/** A struct_ops type is the kernel's own, or a module's. */
function structOpsBtf({ btf_vmlinux_id, btf_vmlinux_value_type_id }: MapInfo, host: Host): Btf {
  const base = host.get(kernelBtf);
  if (btf_vmlinux_value_type_id < base.endId) return base;
  using module = ifPossible(() => BtfHandle.byId(btf_vmlinux_id));
  return module?.read(base) ?? base;
}

/** Refuses types that were given for a map and are not of its sizes, since they would be the wrong ones. */
export function requireSizes(
  { btf, key, value }: MapTypes,
  { keySize, valueSize }: EntryLayout,
): void {
  for (const [part, id, size] of [
    ["key", key, keySize],
    ["value", value, valueSize],
  ] as const) {
    if (id === undefined || btf.sizeOf(id) === size) continue;
    throw new FormatError(
      `the type '${btf.type(id).name}' has ${btf.sizeOf(id)} bytes, but the map's ${part} has ${size}`,
    );
  }
}

/** The types that were given for a map, once they are checked, or else its own. */
export function typesFor(map: BpfMap, given: MapTypes | undefined): MapTypes | undefined {
  if (given) requireSizes(given, map.layout);
  using host = new Host();
  return given ?? mapTypes(map, host);
}
