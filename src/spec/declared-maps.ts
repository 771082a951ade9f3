import { FormatError, within } from "../base/errors";
import { type Btf, POINTER_SIZE } from "../btf/btf";
import type { SectionEntry } from "../btf/types";
import type { ElfSection } from "../elf/file";
import type { ElfRelocation } from "../elf/symbols";
import { STT_SECTION } from "../uapi/elf";
import { MAP_DEFAULTS, readMapDefinition } from "./map-definition";
import { missingBtf, type ObjectSource } from "./source";
import type { MapSpec } from "./types";

/** A map, and the place in the file by which instructions refer to it. */
export interface PlacedMap {
  readonly map: MapSpec;
  readonly sectionIndex: number;
  readonly offset: number;
}

export interface DeclarationOptions {
  readonly ignoreUnknownFields: boolean;
}

/** The maps of `SEC(".maps")` and of the legacy `SEC("maps")`. */
export function readDeclaredMaps(
  source: ObjectSource,
  btf: Btf | undefined,
  options: DeclarationOptions,
): PlacedMap[] {
  return source.elf.sections.flatMap((section) => {
    if (section.name === "maps" || section.name.startsWith("maps/"))
      return readLegacyMaps(source, section, options);
    if (section.name !== ".maps") return [];
    const { types, entries } = describedSection(btf, section);
    const relocations = source.relocationsOf(section);
    return entries.map((entry) => {
      const { name, type } = types.expect(entry.type, "var");
      return within(`map '${name}'`, () => {
        const struct = types.expect(types.resolveId(type), "struct");
        const firstSlot = struct.members.find((member) => member.name === "values")?.bitOffset;
        const map = {
          ...readMapDefinition(types, name, struct, options),
          autocreate: true,
          slots: firstSlot === undefined ? undefined : readSlots(relocations, entry, firstSlot / 8),
        };
        return { map, sectionIndex: section.index, offset: entry.offset };
      });
    });
  });
}

/** The variables of a section that means nothing without BTF. */
export function describedSection(
  btf: Btf | undefined,
  section: ElfSection,
): { types: Btf; entries: readonly SectionEntry[] } {
  const id = btf?.find(section.name, "datasec");
  if (!btf || id === undefined) {
    throw missingBtf(`section ${section.name}`);
  }
  return { types: btf, entries: btf.expect(id, "datasec").entries };
}

/** The name of the symbol that each pointer in a variable refers to, by offset in the variable. */
export function pointersIn(
  relocations: readonly ElfRelocation[],
  variable: SectionEntry,
): [number, string][] {
  return relocations.flatMap(({ offset, symbol }) => {
    const inside = offset - variable.offset;
    if (inside < 0 || inside + POINTER_SIZE > variable.size) return [];
    if (symbol.type === STT_SECTION) throw new FormatError("it refers to something that is static");
    return [[inside, symbol.name]];
  });
}

function readSlots(
  relocations: readonly ElfRelocation[],
  variable: SectionEntry,
  firstSlot: number,
): Map<number, string> {
  return new Map(
    pointersIn(relocations, variable).map(([offset, name]) => {
      const slot = (offset - firstSlot) / POINTER_SIZE;
      if (slot < 0 || !Number.isInteger(slot))
        throw new FormatError(`'${name}' is not in 'values'`);
      return [slot, name];
    }),
  );
}

const LEGACY_REQUIRED_BYTES = 16;
const LEGACY_KNOWN_BYTES = 20;

/** `struct bpf_map_def`: type, key size, value size, entries, flags. Loaders added fields of their own. */
function readLegacyMaps(
  source: ObjectSource,
  section: ElfSection,
  options: DeclarationOptions,
): PlacedMap[] {
  const symbols = source.symbolsIn(section.index).filter(({ type }) => type !== STT_SECTION);
  const stride = Math.floor(section.data.length / symbols.length);
  return symbols
    .sort((a, b) => a.value - b.value)
    .map(({ name, value: offset, size }) =>
      within(`map '${name}'`, () => {
        const bytes = section.data.subarray(offset, offset + (size || stride));
        if (bytes.length < LEGACY_REQUIRED_BYTES)
          throw new FormatError("its definition is too short");
        if (!options.ignoreUnknownFields && bytes.subarray(LEGACY_KNOWN_BYTES).some(Boolean)) {
          throw new FormatError("it sets fields after map_flags (-m ignores such fields)");
        }
        const map = {
          ...MAP_DEFAULTS,
          name,
          type: bytes.readUInt32LE(0),
          keySize: bytes.readUInt32LE(4),
          valueSize: bytes.readUInt32LE(8),
          maxEntries: bytes.readUInt32LE(12),
          flags: bytes.length >= LEGACY_KNOWN_BYTES ? bytes.readUInt32LE(16) : 0,
          autocreate: true,
        };
        return { map, sectionIndex: section.index, offset };
      }),
    );
}
