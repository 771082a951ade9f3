import { viewOf } from "../base/bytes";
import { FormatError } from "../base/errors";
import {
  SHN_UNDEF,
  SHT_DYNSYM,
  SHT_GNU_verdef,
  SHT_GNU_versym,
  SHT_SYMTAB,
  STB_WEAK,
  STT_FUNC,
} from "../uapi/elf";
import { type ElfFile, type ElfSection, stringAt } from "./file";
import { type ElfSymbol, readSymbols } from "./symbols";

const STT_GNU_IFUNC = 10;
/** Marks a version that only programs linked against an older library use. */
const HIDDEN_VERSION = 0x8000;
const VERDEF_BYTES = 20;

/**
 * Where a function's code starts in an executable or a library. `name` may end in `@VERSION`.
 * Among several, a strong symbol goes before a weak one and the default version before older ones.
 */
export function functionOffset(elf: ElfFile, name: string): number {
  const [bare = "", version] = name.split(/@@?/);
  let namesakes: ElfSymbol[] = [];
  for (const table of symbolTables(elf, [SHT_DYNSYM, SHT_SYMTAB])) {
    const named = readSymbols(elf, table).filter(
      (it) => it.name === bare || it.name.startsWith(`${bare}@`),
    );
    namesakes = namesakes.concat(named);
    const ranked = named.flatMap((symbol) => {
      const offset = codeOffset(elf, symbol);
      const own = versionOf(elf, table, symbol);
      if (offset === undefined || (version !== undefined && version !== own.name)) return [];
      return { offset, rank: Number(symbol.binding === STB_WEAK) + 2 * Number(own.hidden) };
    });
    const [best, ...others] = ranked.sort((a, b) => a.rank - b.rank);
    if (!best) continue;
    if (others.some((it) => it.rank === best.rank && it.offset !== best.offset)) {
      throw new FormatError(`the file has several functions named ${name}`);
    }
    return best.offset;
  }
  throw new FormatError(whyMissing(name, namesakes));
}

/** The distinct offsets of the functions whose names are `wanted`. */
export function functionOffsets(elf: ElfFile, wanted: (name: string) => boolean): number[] {
  for (const table of symbolTables(elf, [SHT_SYMTAB, SHT_DYNSYM])) {
    const offsets = readSymbols(elf, table).flatMap((symbol) =>
      wanted(symbol.name) ? (codeOffset(elf, symbol) ?? []) : [],
    );
    if (offsets.length > 0) return [...new Set(offsets)];
  }
  return [];
}

function whyMissing(name: string, namesakes: readonly ElfSymbol[]): string {
  if (namesakes.some((it) => it.type === STT_GNU_IFUNC)) {
    return `${name} is an indirect function, whose code is chosen when the library is loaded`;
  }
  if (namesakes.length > 0 && namesakes.every((it) => it.sectionIndex === SHN_UNDEF)) {
    return `the file only imports ${name}; probe the library that defines it`;
  }
  return `the file has no function ${name}`;
}

export function symbolTables(elf: ElfFile, types: readonly number[]): ElfSection[] {
  return types.flatMap((type) => elf.sections.find((it) => it.type === type) ?? []);
}

export function codeOffset(
  elf: ElfFile,
  { type, sectionIndex, value }: ElfSymbol,
): number | undefined {
  const section = elf.sections[sectionIndex];
  if (type !== STT_FUNC || sectionIndex === SHN_UNDEF || !section) return undefined;
  return value - section.address + section.offset;
}

/** The dynamic table keeps versions in sections of their own; the static one, in the names. */
function versionOf(
  elf: ElfFile,
  table: ElfSection,
  symbol: ElfSymbol,
): { name: string | undefined; hidden: boolean } {
  const numbers = elf.sections.find((it) => it.type === SHT_GNU_versym)?.data;
  if (table.type !== SHT_DYNSYM || !numbers || numbers.length < 2 * symbol.index + 2) {
    const [, marks, name] = /(@@?)(.*)$/.exec(symbol.name) ?? [];
    return { name, hidden: marks === "@" };
  }
  const number = viewOf(numbers).getUint16(2 * symbol.index, elf.littleEndian);
  return { name: versionName(elf, number & ~HIDDEN_VERSION), hidden: number >= HIDDEN_VERSION };
}

function versionName(elf: ElfFile, number: number): string | undefined {
  const definitions = elf.sections.find((it) => it.type === SHT_GNU_verdef);
  if (!definitions) return undefined;
  const view = viewOf(definitions.data);
  const word = (at: number): number => view.getUint32(at, elf.littleEndian);
  for (let at = 0; at + VERDEF_BYTES <= view.byteLength; at += word(at + 16) || Infinity) {
    const firstName = at + word(at + 12);
    if (view.getUint16(at + 4, elf.littleEndian) === number && firstName + 4 <= view.byteLength) {
      return stringAt(elf.sections[definitions.link], word(firstName));
    }
  }
  return undefined;
}
