import { FormatError, NumberedFormatError } from "../base/errors";
import type { ElfSection } from "../elf/file";
import type { ElfSymbol } from "../elf/symbols";
import { INSTRUCTION_SIZE } from "../insn/instruction";
import { SHF_EXECINSTR, SHT_PROGBITS, STB_LOCAL, STT_FUNC } from "../uapi/elf";
import { EOPNOTSUPP } from "../uapi/errno";
import type { ObjectSource } from "./source";
import type { At } from "./types";

/** A section of code, cut into its functions. */
export class CodeSection {
  /** In the order of their addresses. */
  readonly functions: readonly ElfSymbol[];

  constructor(
    source: ObjectSource,
    readonly section: ElfSection,
    /** Whether it holds subprograms, not entry points. */
    readonly isText: boolean,
  ) {
    const functions = source.symbolsIn(section.index).filter(({ type }) => type === STT_FUNC);
    this.functions = functions.sort((a, b) => a.value - b.value);
    for (const { name, value, size, binding } of functions) {
      const isWhole = size > 0 && value % INSTRUCTION_SIZE === 0 && size % INSTRUCTION_SIZE === 0;
      if (!isWhole || value + size > section.data.length) {
        throw new FormatError(
          `function '${name}' is not a run of whole instructions in ${section.name}`,
        );
      }
      if (!this.isText && binding === STB_LOCAL) {
        throw new NumberedFormatError(
          `program '${name}' in ${section.name} is static; remove 'static' or SEC()`,
          EOPNOTSUPP,
        );
      }
    }
  }

  static allIn(source: ObjectSource): CodeSection[] {
    const code = source.elf.sections.filter(
      ({ type, flags }) => type === SHT_PROGBITS && flags & SHF_EXECINSTR,
    );
    // -ffunction-sections makes `.text.NAME`. In an object with nothing else, those are the programs.
    const text = code.some(({ name }) => !isTextSection(name))
      ? isTextSection
      : (name: string) => name === ".text";
    return code.map((section) => new CodeSection(source, section, text(section.name)));
  }

  codeOf({ value, size }: ElfSymbol): Buffer {
    return this.section.data.subarray(value, value + size);
  }

  /** The index in `functions` of the one that holds a byte offset. */
  functionAt(offset: number): number | undefined {
    let low = 0;
    for (let high = this.functions.length; high - low > 1; ) {
      const middle = (low + high) >> 1;
      if ((this.functions[middle] as ElfSymbol).value <= offset) low = middle;
      else high = middle;
    }
    const symbol = this.functions[low];
    return symbol && offset >= symbol.value && offset < symbol.value + symbol.size
      ? low
      : undefined;
  }

  /**
   * Sorts records about the section by function. Those of code that a linker replaced are dropped.
   * `place` gets a record, its instruction's index in the function, and its position in `records`.
   */
  distribute<T extends { readonly offset: number }, Placed extends At<T>>(
    records: readonly T[] = [],
    place: (record: T, index: number, position: number) => Placed,
  ): Placed[][] {
    const lists = this.functions.map((): Placed[] => []);
    for (let position = 0; position < records.length; position++) {
      const record = records[position] as T;
      const { offset } = record;
      if (offset % INSTRUCTION_SIZE !== 0) {
        throw new FormatError(`a record points inside an instruction of ${this.section.name}`);
      }
      const owner = this.functionAt(offset);
      if (owner === undefined) continue;
      const index = (offset - (this.functions[owner] as ElfSymbol).value) / INSTRUCTION_SIZE;
      lists[owner]?.push(place(record, index, position));
    }
    return lists;
  }
}

export function isTextSection(name: string): boolean {
  return name === ".text" || name.startsWith(".text.");
}
