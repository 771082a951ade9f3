import { FormatError, unlessRefused } from "../base/errors";
import { findType, type TypeFile, type TypeReference } from "../btf/type-file";
import { kernelBtf } from "../host/btf/kernel";
import { Host } from "../host/host";
import type { BpfObject } from "../object/object";
import { fittingStructs, hasMixedRecords, isBuffer } from "../spec/record-types";
import { someOf } from "../text/printable";

/** What is known of the records of one ring or perf buffer. */
export interface BufferType {
  /** Undefined if none was given, and no one struct fits. */
  readonly type: (TypeReference & { readonly name: string }) | undefined;
  /** One sentence on how the type was chosen, or why none was. */
  readonly explanation: string;
}

export interface BufferTypeOptions {
  /** The type's name, if the caller knows it. */
  readonly name?: string | undefined;
  /** Another file to look in, before the object. */
  readonly file?: TypeFile | undefined;
}

/**
 * The type of a buffer's records: the one that is named, the one of `__type(value, ...)`, or the
 * only struct in the BTF and DWARF that fits what the code writes there.
 * @throws FormatError if the object has no such map, or there is no type of that name.
 * @kernel none; the kernel's BTF rules out its own structs if it can be read
 */
export function bufferType(
  object: BpfObject,
  mapName: string,
  { name, file }: BufferTypeOptions = {},
): BufferType {
  const { spec } = object;
  const map = spec.maps.find((it) => it.name === mapName && isBuffer(it));
  if (!map) {
    const names = spec.maps.filter(isBuffer).map((it) => it.name);
    throw new FormatError(
      `the object has no ring or perf buffer '${mapName}'; it has ${someOf(names)}`,
    );
  }
  if (name !== undefined) {
    const inFile = file && findType(file.sources, name);
    const [btf, typeId] = inFile ? [inFile.btf, inFile.typeId] : object.namedType(name);
    return { type: { btf, typeId, name }, explanation: `'${name}', as given` };
  }
  if (spec.btf && map.recordType) {
    const declared = spec.btf.type(map.recordType).name;
    return {
      type: { btf: spec.btf, typeId: map.recordType, name: declared },
      explanation: `'${declared}', as the map declares`,
    };
  }
  using host = new Host();
  const kernel = unlessRefused(() => host.get(kernelBtf));
  const inFile = file && fittingStructs(spec, map, file.sources, kernel);
  const candidates = (inFile?.length ? inFile : fittingStructs(spec, map, spec, kernel)) ?? [];
  const [only, other] = candidates;
  if (only && !other && !hasMixedRecords(spec, map)) {
    return {
      type: only,
      explanation: `'${only.name}' from the ${only.source}, the only struct that fits`,
    };
  }
  const listed = candidates.map(({ name, size }) => `${name} (${size} bytes)`);
  return {
    type: undefined,
    explanation: only
      ? `bytes, since they may be ${someOf(listed)}`
      : "bytes, since no struct in the BTF or DWARF fits",
  };
}
