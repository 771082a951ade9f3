import { FormatError } from "../../base/errors";
import { mapReferences } from "../../btf/references";
import {
  type BtfType,
  DAMAGED,
  type DatasecType,
  LINKAGE_GLOBAL,
  type SectionEntry,
  type TypeId,
} from "../../btf/types";
import type { ElfSection } from "../../elf/file";
import { STT_OBJECT } from "../../uapi/elf";
import { isGlobalType, type LinkInput, UNPLACED_EXTERNS } from "./input";
import type { MergedSections } from "./sections";
import { type Global, isDefined, type MergedSymbols } from "./symbols";

/** Gives the merged id of one of an input's types. */
export type Renumbering = (id: TypeId) => TypeId;

/**
 * The types of all inputs in one table, not yet de-duplicated, in which each global name has one
 * function or variable and each section one list of variables. Symbols must be resolved before.
 */
export class MergedTypes {
  private readonly types: BtfType[] = [];
  private readonly globalIds = new Map<Global, TypeId>();
  /** By section, and then by the id of the variable. */
  private readonly entries = new Map<string, Map<TypeId, SectionEntry>>();

  constructor(
    private readonly sections: MergedSections,
    private readonly symbols: MergedSymbols,
  ) {}

  add(input: LinkInput): Renumbering {
    const ids = this.assignIds(input.types);
    const renumber: Renumbering = (id) => {
      const merged = ids[id];
      if (merged !== undefined) return merged;
      throw new FormatError(
        `the BTF uses a type that is missing, or a variable or function that has no symbol; ${DAMAGED}`,
      );
    };
    for (let i = 0; i < input.types.length; i++) {
      const type = input.types[i] as BtfType;
      const id = ids[i + 1];
      const chosen = this.globalOf(type)?.chosen;
      if (id === undefined || (chosen && (chosen.input !== input || chosen.type.id !== i + 1))) {
        continue;
      }
      this.types[id - 1] = mapReferences(type, renumber);
    }
    const sections = new Map(input.sections.map((section) => [section.name, section]));
    const offsets = variableOffsets(input);
    for (const type of input.types) {
      if (type.kind !== "datasec" || type.name === UNPLACED_EXTERNS) continue;
      this.addEntries(input, type, sections.get(type.name), ids, offsets);
    }
    return renumber;
  }

  /** Every type. The data sections come last: those in the file, and then those of externs. */
  all(): BtfType[] {
    const sizes = new Map(this.sections.all.map(({ name, size }) => [name, size]));
    const names = new Set([...sizes.keys(), ...this.entries.keys()]);
    const datasecs = [...names].flatMap((name): DatasecType[] => {
      const entries = this.entries.get(name);
      const size = sizes.get(name) ?? 0;
      return entries ? [{ kind: "datasec", name, size, entries: [...entries.values()] }] : [];
    });
    return this.types.concat(datasecs);
  }

  private globalOf(type: BtfType): Global | undefined {
    return isGlobalType(type) ? this.symbols.globals.get(type.name) : undefined;
  }

  /** A global keeps the place where it was first met. One without a symbol is unused, and goes. */
  private assignIds(types: readonly BtfType[]): (TypeId | undefined)[] {
    const isDropped = (type: BtfType | undefined): boolean =>
      type !== undefined && isGlobalType(type) && !this.globalOf(type);
    const ids: (TypeId | undefined)[] = [0];
    for (const type of types) {
      const global = this.globalOf(type);
      const tagged = type.kind === "decl_tag" ? types[type.type - 1] : undefined;
      if (type.kind === "datasec" || isDropped(type) || isDropped(tagged)) {
        ids.push(undefined);
        continue;
      }
      const id = (global && this.globalIds.get(global)) ?? this.types.push(type);
      if (global) this.globalIds.set(global, id);
      ids.push(id);
    }
    return ids;
  }

  private addEntries(
    input: LinkInput,
    datasec: DatasecType,
    section: ElfSection | undefined,
    ids: readonly (TypeId | undefined)[],
    offsets: ReadonlyMap<string, number>,
  ): void {
    const placement = this.sections.placementOf(section);
    if (section && !placement) return;
    for (const entry of datasec.entries) {
      const variable = input.types[entry.type - 1];
      const id = ids[entry.type];
      if (!variable || id === undefined) continue;
      const global = this.globalOf(variable);
      // A weak definition that lost, or an extern that was resolved, is listed with the winner.
      if (global && isDefined(global.chosen) && global.chosen.input !== input) continue;
      // Compilers leave sizes and offsets for the linker to fill in.
      const isSettled =
        datasec.size > 0 && !(isGlobalType(variable) && variable.linkage === LINKAGE_GLOBAL);
      const own =
        (isSettled ? undefined : offsets.get(`${section?.index} ${variable.name}`)) ?? entry.offset;
      const entries = this.entries.get(datasec.name) ?? new Map<TypeId, SectionEntry>();
      this.entries.set(datasec.name, entries);
      if (entries.has(id)) continue;
      entries.set(id, { type: id, offset: (placement?.offset ?? 0) + own, size: entry.size });
    }
  }
}

/** By section index and name. */
function variableOffsets({ symbols }: LinkInput): Map<string, number> {
  const variables = symbols.filter(({ type }) => type === STT_OBJECT);
  return new Map(variables.map((it) => [`${it.sectionIndex} ${it.name}`, it.value]));
}
