import { FormatError, unlessRefused } from "../base/errors";
import { whyNoDebugTypes } from "../btf/from-dwarf";
import { findType, type TypeFile, type TypeReference, type TypeSources } from "../btf/type-file";
import { kernelBtf } from "../host/btf/kernel";
import { Host } from "../host/host";
import type { SomeBindings } from "../object/bindings";
import type { BpfObject } from "../object/object";
import { type BufferWrite, bufferWrites } from "../spec/buffer-writes";
import { RecordEvidence } from "../spec/record-evidence";
import { fittingStructs, isBuffer, writesInto } from "../spec/record-types";
import type { ProgramSpec } from "../spec/types";
import { someOf } from "../text/printable";

/** What is known of the records of one ring or perf buffer. */
export interface BufferType {
  /** Undefined unless all the records are known to have one type. */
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

/** A buffer's type, and that of each of the calls that write into it. */
export interface BufferTypes extends BufferType {
  readonly sites: readonly RecordSite[];
}

export interface RecordSite extends Pick<BufferWrite, "size" | "constants"> {
  readonly type: BufferType["type"];
}

/**
 * The type of a buffer's records: the one that is named, the one of `__type(value, ...)`, or the
 * one that the code is seen to send.
 * @throws FormatError if the object has no such map, or there is no type of that name.
 * @kernel none; the kernel's BTF rules out its own structs if it can be read
 */
export function bufferType(
  object: BpfObject<SomeBindings>,
  mapName: string,
  options: BufferTypeOptions = {},
): BufferType {
  const { type, explanation } = bufferTypes(object, mapName, options);
  return { type, explanation };
}

/** `programs` are those that are loaded. The name of an iterator among them stands for its output. */
export function bufferTypes(
  object: BpfObject,
  mapName: string,
  { name, file }: BufferTypeOptions,
  programs?: readonly ProgramSpec[],
): BufferTypes {
  const { spec } = object;
  const map = spec.maps.find((it) => it.name === mapName && isBuffer(it));
  const iterator = programs?.filter((it) => !map && it.name === mapName) ?? [];
  if (!map && iterator.length === 0) {
    const names = spec.maps.filter(isBuffer).map((it) => it.name);
    throw new FormatError(
      `the object has no ring or perf buffer '${mapName}'; it has ${someOf(names)}`,
    );
  }
  const writes = map
    ? writesInto(spec, map, programs)
    : bufferWrites(spec, iterator).filter((it) => it.map === "iterator");
  const all = (type: NonNullable<BufferType["type"]>, why: string): BufferTypes => ({
    type,
    explanation: `'${type.name}', ${why}`,
    sites: writes.map((it) => ({ ...it, type })),
  });
  if (name !== undefined) {
    const inFile = file && findType(file.sources, name);
    const [btf, typeId] = inFile ? [inFile.btf, inFile.typeId] : object.namedType(name);
    return all({ btf, typeId, name }, "as given");
  }
  const { btf } = spec;
  if (btf && map?.recordType)
    return all(
      { btf, typeId: map.recordType, name: btf.type(map.recordType).name },
      "as the map declares",
    );
  using host = new Host();
  const kernel = unlessRefused(() => host.get(kernelBtf));
  const evidence = [...(file ? [file.sources] : []), spec].map(
    (it) => new RecordEvidence(spec, it, kernel),
  );
  const sites = writes.map((write) => ({
    ...write,
    type: evidence.map((it) => it.typeOf(write)).find(Boolean),
  }));
  const types = [
    ...new Map(sites.flatMap(({ type }) => (type ? [[type.name, type]] : []))).values(),
  ];
  const [first, other] = types;
  const isAllKnown = sites.every(({ type }) => type);
  if (first && !other && isAllKnown) return all(first, first.why);
  if (first) {
    const names = `${someOf(types.map((it) => `'${it.name}'`))}${isAllKnown ? "" : " and bytes"}`;
    return { type: undefined, explanation: `${names}, by each record's size and constants`, sites };
  }
  const fitting = (sources: TypeSources) =>
    (map && fittingStructs(spec, map, sources, kernel)) ?? [];
  // Whoever names a file says that the type is in it.
  const [given, rival] = file ? fitting(file.sources) : [];
  if (given && !rival && new Set(writes.map(({ size }) => size)).size === 1)
    return all(given, "the only struct of that file that fits");
  const listed = fitting(given ? (file as TypeFile).sources : spec).map(
    (it) => `${it.name} (${it.size} bytes)`,
  );
  const hint = listed.length > 0 ? `; by their size they may be ${someOf(listed)}` : "";
  const why = whyNoDebugTypes(file?.sources.elf ?? spec.elf);
  const explanation = `bytes, since nothing shows their type${why ? ` (${why})` : ""}${hint}`;
  return { type: undefined, explanation, sites };
}
