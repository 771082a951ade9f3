import { roundUp } from "../../base/bytes";
import type { ElfSection } from "../../elf/file";
import type { NewSection } from "../../elf/writer";
import { LinkerError } from "./errors";
import type { LinkInput } from "./input";

/** The kernel takes one of each, so every input must have the same. */
const SINGLE_SECTIONS = ["license", "version"];
/** BTF and instructions hold offsets in 32 bits. */
const LARGEST_SECTION = 2 ** 32 - 1;

/** Where a section of an input went. */
export interface Placement {
  readonly section: NewSection;
  readonly offset: number;
  /** A copy if it has relocations, since they change it. */
  readonly data: Buffer;
}

interface Growing extends NewSection {
  alignment: number;
  size: number;
  readonly pieces: Placement[];
  /** The first input that had it. */
  readonly origin: string;
}

/** Joins the sections of one name, end to end. */
export class MergedSections {
  private readonly byName = new Map<string, Growing>();
  private readonly placements = new Map<ElfSection, Placement>();

  get all(): NewSection[] {
    return [...this.byName.values()];
  }

  /** Undefined for a section that is left out, or that repeats the licence or version. */
  placementOf(section: ElfSection | undefined): Placement | undefined {
    return section && this.placements.get(section);
  }

  add(input: LinkInput): void {
    for (const source of input.sections) {
      const { name, type, flags, entrySize } = source;
      const existing = this.byName.get(name);
      if (existing) checkAlike(existing, source, input);
      if (existing && SINGLE_SECTIONS.includes(name)) continue;
      const empty = { alignment: 1, size: 0, pieces: [], origin: input.name };
      const section: Growing = existing ?? { name, type, flags, entrySize, ...empty };
      this.byName.set(name, section);
      section.alignment = Math.max(section.alignment, source.alignment);
      const offset = roundUp(section.size, section.alignment);
      section.size = offset + source.size;
      if (section.size > LARGEST_SECTION) {
        throw new LinkerError(input.name, `${input.name}: section ${name} would exceed 4 GiB`);
      }
      const data = input.relocations.has(source) ? Buffer.from(source.data) : source.data;
      const placement = { section, offset, data };
      if (placement.data.length > 0) section.pieces.push(placement);
      this.placements.set(source, placement);
    }
  }
}

function checkAlike(section: Growing, source: ElfSection, input: LinkInput): void {
  const differences = [
    section.type !== source.type && "type",
    section.flags !== source.flags && "flags",
    section.entrySize !== source.entrySize && "entry size",
    SINGLE_SECTIONS.includes(source.name) &&
      !source.data.equals(section.pieces[0]?.data ?? Buffer.alloc(0)) &&
      "contents",
  ].filter(Boolean);
  if (differences.length === 0) return;
  const files = `${section.origin} and ${input.name}`;
  throw new LinkerError(
    input.name,
    `section ${source.name} differs in ${differences[0]} between ${files}`,
  );
}
