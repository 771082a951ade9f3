import { TsbpfError, within } from "../base/errors";
import { TypeFile, type TypeReference } from "../btf/type-file";
import { readElfOrBtf } from "../file/input";
import type { BpfMap } from "../map/map";
import { BpfObject } from "../object/object";
import { declaredRecordType, findRecordType } from "../program/record-type";
import { bufferType } from "./buffer-types";

export interface RecordTypeOptions {
  /** The type's name. */
  readonly type?: string | undefined;
  /** The path of a file with BTF or DWARF; without `type`, of the object that has the buffer. */
  readonly types?: string | undefined;
  /** Whether the records are of no use as bytes. */
  readonly isNeeded?: boolean | undefined;
  /** Hears which type an object was taken to mean. */
  onWarning?(message: string): void;
}

/**
 * The type of a loaded buffer's records: the one that is named, that its object shows, or that it declares.
 * @throws TsbpfError if a named or needed type is not found.
 * @kernel Linux 5.0
 */
export function chooseRecordType(
  map: BpfMap,
  options: RecordTypeOptions,
): TypeReference | undefined {
  const { type, types, isNeeded } = options;
  if (types === undefined) {
    if (type !== undefined) return findRecordType(map, type);
    const declared = isNeeded ? declaredRecordType(map) : undefined;
    if (declared || !isNeeded) return declared;
    throw new TsbpfError(
      "a record has no members until 'type NAME' or 'types FILE' gives its type",
    );
  }
  if (type !== undefined) {
    const bytes = readElfOrBtf(types);
    return within(types, () => new TypeFile(bytes)).type(type);
  }
  const object = within(types, () => BpfObject.read(types));
  const { name } = map.info();
  // The kernel keeps only the start of a long name.
  const declared =
    object.maps.find((it) => it.name === name) ??
    object.maps.find((it) => it.name.startsWith(name));
  const found = within(types, () => bufferType(object, declared?.name ?? name));
  const verdict = `the records are read as ${found.explanation}`;
  if (!found.type && isNeeded) throw new TsbpfError(`${verdict}; 'type NAME' chooses`);
  options.onWarning?.(verdict);
  return found.type;
}
