import { FormatError, within } from "../base/errors";
import { type Btf, POINTER_SIZE } from "../btf/btf";
import type { SectionEntry } from "../btf/types";
import type { ElfSection } from "../elf/file";
import type { ElfRelocation } from "../elf/symbols";
import { STT_SECTION } from "../uapi/elf";
import { isLegacyMapSection, readLegacyMaps } from "./legacy-maps";
import { type DeclarationOptions, type PlacedMap, readMapDefinition } from "./map-definition";
import { missingBtf, type ObjectSource } from "./source";

/** The maps of `SEC(".maps")` and of the legacy `SEC("maps")`. */
export function readDeclaredMaps(
  source: ObjectSource,
  btf: Btf | undefined,
  options: DeclarationOptions,
): PlacedMap[] {
  const legacy = readLegacyMaps(source, btf, options);
  return source.elf.sections.flatMap((section) => {
    if (isLegacyMapSection(section))
      return legacy.filter((it) => it.sectionIndex === section.index);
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
