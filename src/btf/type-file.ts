import { asBuffer } from "../base/bytes";
import { FormatError, unlessRefused } from "../base/errors";
import { type ElfFile, findSection, isElf, parseElf } from "../elf/file";
import { someOf } from "../text/printable";
import type { Btf } from "./btf";
import { parseBtfFile } from "./file";
import { debugTypes, whyNoDebugTypes } from "./from-dwarf";
import { findNamedType } from "./lookup/named-type";
import type { TypeId } from "./types";
import { isComposite } from "./types";

/** A type, with the table that holds it. */
export interface TypeReference {
  readonly btf: Btf;
  readonly typeId: TypeId;
}

/** Where types are looked for: first in the BTF, and then in the DWARF of the ELF file. */
export interface TypeSources {
  readonly btf: Btf | undefined;
  readonly elf: ElfFile | undefined;
}

/**
 * The types of raw BTF, or of an object or an executable that has BTF or DWARF.
 * @throws FormatError if the file is malformed, or has no such type.
 * @kernel none
 */
export class TypeFile {
  /** @internal */
  readonly sources: TypeSources;

  constructor(bytes: Uint8Array) {
    const buffer = asBuffer(bytes);
    const elf = isElf(buffer) ? parseElf(buffer) : undefined;
    const hasOnlyDwarf = elf && !findSection(elf, ".BTF") && findSection(elf, ".debug_info");
    this.sources = { elf, btf: hasOnlyDwarf ? undefined : parseBtfFile(buffer) };
  }

  /** Finds `event` or `struct event`. */
  type(name: string): TypeReference {
    const found = findType(this.sources, name);
    if (found) return found;
    const why = whyNoDebugTypes(this.sources.elf);
    throw new FormatError(`there is no type '${name}'${why ? ` that can be read: ${why}` : ""}`);
  }

  /** The types for a map that has none. */
  mapTypes(names: { readonly key?: string | undefined; readonly value: string }): {
    btf: Btf;
    key: TypeId | undefined;
    value: TypeId;
  } {
    for (const btf of tablesOf(this.sources)) {
      const [key, value] = [names.key, names.value].map((name) =>
        name === undefined ? name : findIn(this.sources, btf, name),
      );
      if (value && (key || names.key === undefined)) return { btf, key, value };
    }
    for (const name of [names.key, names.value]) if (name !== undefined) this.type(name);
    throw new FormatError(
      `of '${names.key}' and '${names.value}', one is only in the BTF and one only in the DWARF`,
    );
  }
}

export function findType(sources: TypeSources, name: string): TypeReference | undefined {
  for (const btf of tablesOf(sources)) {
    const typeId = findIn(sources, btf, name);
    if (typeId) return { btf, typeId };
  }
  return undefined;
}

/** A program's namespaces and source files may each have another type of one name. */
function findIn(sources: TypeSources, btf: Btf, spelling: string): TypeId | undefined {
  const found = findNamedType(btf, spelling);
  if (!found || btf === sources.btf) return found;
  const { kind, name } = btf.type(found);
  const layoutOf = (id: TypeId): string => {
    const type = btf.resolve(id);
    const members = isComposite(type) ? type.members.map((it) => [it.name, it.bitOffset]) : [];
    return `${unlessRefused(() => btf.sizeOf(id))} ${members}`;
  };
  if (
    [...btf.ofKind(kind)].every(([id, it]) => it.name !== name || layoutOf(id) === layoutOf(found))
  )
    return found;
  const full = [...btf.ofKind("typedef")].flatMap(([, it]) =>
    it.name.endsWith(`::${name}`) ? it.name : [],
  );
  const advice =
    full.length > 0
      ? `choose among ${someOf([...new Set(full)])}`
      : "give a file that has only one";
  throw new FormatError(`several types are named '${name}'; ${advice}`);
}

/** The DWARF is read only if the BTF has not sufficed. */
function* tablesOf({ btf, elf }: TypeSources): Generator<Btf> {
  if (btf) yield btf;
  const debug = elf && debugTypes(elf);
  if (debug) yield debug.btf;
}
