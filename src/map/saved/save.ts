import { hasErrno, TsbpfError } from "../../base/errors";
import { StagedFile } from "../../file/staged";
import { EPERM } from "../../uapi/errno";
import { readBatchesAhead, requireListable } from "../bulk/read";
import { entryTest, selectEntries } from "../bulk/select";
import { EntryForms, type MapViewOptions } from "../entry-forms";
import type { BpfMap } from "../map";
import { mapTypeName } from "../traits";
import { type MapTypes, typesFor } from "../types";
import { type MapFileHeader, MapFileWriter } from "./format";

/** Refuses a map whose entries could not be read, or would mean nothing when written back. */
export function requireSaveable(map: BpfMap): void {
  const { values } = map.traits;
  const type = mapTypeName(map.info().type);
  if (values !== "data" && values !== "kernel's") {
    throw new TsbpfError(`${type} maps hold fds or kernel objects, which a file cannot keep`);
  }
  requireListable(map);
  if (values === "kernel's")
    throw new TsbpfError(`the values of ${type} maps are the kernel's own`);
}

export interface SaveOptions extends MapViewOptions {
  /** Saves only the entries for which this expression holds. */
  readonly where?: string | undefined;
  onWarning?(message: string): void;
  /** Hears the number of entries so far, and is awaited. If it throws, the save ends and no file appears. */
  onProgress?(saved: number): void | Promise<void>;
}

/**
 * Writes a map's entries in the format of `map save`, and gives their number. A file is a new one
 * that only its owner can read, and appears whole or not at all. A function gets the bytes piece by
 * piece, and must be done with each when it returns.
 * @throws TsbpfError for a map that holds fds or cannot be listed.
 * @throws FormatError if `where`, `as` or `types` does not fit the map.
 * @throws SystemError if the file cannot be written.
 * @kernel Linux 4.15; batch calls are used from 5.6 on
 */
export async function saveMap(
  map: BpfMap,
  destination: string | ((bytes: Uint8Array) => void),
  options: SaveOptions = {},
): Promise<number> {
  requireSaveable(map);
  if (typeof destination === "string") {
    // Only root can read a map, so its copy is not for others to read either.
    using file = new StagedFile(destination, { isPrivate: true });
    const saved = await saveMap(map, (bytes) => file.write(bytes), options);
    file.commit();
    return saved;
  }
  const { where } = options;
  const types = readableTypes(map, options);
  const passes =
    where === undefined ? undefined : entryTest(new EntryForms(map, { ...options, types }), where);
  const writer = new MapFileWriter(destination, headerOf(map), types);
  let saved = 0;
  for await (const batch of readBatchesAhead(map)) {
    if (batch.errors.subarray(0, batch.count).some(Boolean))
      throw new TsbpfError("the kernel does not give the map's values");
    for await (const chosen of passes ? selectEntries([batch], passes) : [batch]) {
      writer.add(chosen);
      saved += chosen.count;
    }
    await options.onProgress?.(saved);
  }
  writer.finish();
  return saved;
}

/** Reading a map's BTF takes CAP_SYS_ADMIN, which reading and writing its entries does not. */
export function readableTypes(
  map: BpfMap,
  { types, onWarning }: Pick<SaveOptions, "types" | "onWarning">,
): MapTypes | undefined {
  try {
    return typesFor(map, types);
  } catch (error) {
    if (!hasErrno(error, EPERM)) throw error;
    onWarning?.(
      "the map's types cannot be read without CAP_SYS_ADMIN, so its entries are taken as bytes",
    );
    return undefined;
  }
}

export function headerOf(map: BpfMap): MapFileHeader {
  const { type, key_size, value_size, max_entries, name } = map.info();
  const cpus = map.traits.perCpu ? map.layout.slots : 0;
  return { type, key_size, value_size, max_entries, cpus, name };
}
