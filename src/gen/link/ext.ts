import { FormatError } from "../../base/errors";
import { encodeWords } from "../../btf/builder";
import type { TypeId } from "../../btf/types";
import type { StringTable } from "../../elf/string-table";
import type { NewSection } from "../../elf/writer";
import type { LinkInput } from "./input";
import type { MergedSections } from "./sections";
import type { Renumbering } from "./types";

/** A record's words, with text where it will have a string's offset. */
type Fields = (number | string)[];

/** Where the records of functions and of CO-RE relocations have their type. */
const TYPE_FIELD = 1;

/** The .BTF.ext records of every input, by the merged section that they describe. */
export class MergedExt {
  private readonly functions = new Map<NewSection, Fields[]>();
  private readonly lines = new Map<NewSection, Fields[]>();
  private readonly core = new Map<NewSection, Fields[]>();

  constructor(private readonly sections: MergedSections) {}

  add({ ext, btf, sections }: LinkInput, renumber: Renumbering): void {
    if (!ext || !btf) return;
    const byName = new Map(sections.map((section) => [section.name, section]));
    const append = <R extends { offset: number }>(
      table: Map<NewSection, Fields[]>,
      records: ReadonlyMap<string, readonly R[]>,
      fields: (record: R, offset: number) => Fields,
    ): void => {
      for (const [name, list] of records) {
        if (list.length === 0) continue;
        const placement = this.sections.placementOf(byName.get(name));
        if (!placement) throw new FormatError(`.BTF.ext describes the missing section ${name}`);
        const merged = table.get(placement.section) ?? [];
        table.set(placement.section, merged);
        for (const record of list) merged.push(fields(record, placement.offset + record.offset));
      }
    };
    // Each file's name, and most lines, come many times over.
    const texts = new Map<number, string>();
    const text = (offset: number): string => {
      if (!texts.has(offset)) texts.set(offset, btf.string(offset));
      return texts.get(offset) as string;
    };
    append(this.functions, ext.funcInfo, (it, offset) => [offset, renumber(it.typeId)]);
    append(this.lines, ext.lineInfo, (it, offset) => [
      offset,
      text(it.fileName),
      text(it.sourceLine),
      it.lineAndColumn,
    ]);
    append(this.core, ext.coreRelocations, (it, offset) => [
      offset,
      renumber(it.typeId),
      it.access,
      it.kind,
    ]);
  }

  /** Adds the text of the records to `strings`, ahead of whatever is added next. */
  addText(strings: StringTable): void {
    for (const table of [this.lines, this.core]) {
      for (const [, records] of this.inOrder(table)) {
        for (const record of records) {
          for (const field of record) if (typeof field === "string") strings.add(field);
        }
      }
    }
  }

  /** Undefined if there are no records. */
  encode(
    strings: StringTable,
    newId: (id: TypeId) => TypeId,
    littleEndian: boolean,
  ): Buffer | undefined {
    const words: number[] = [];
    const places: number[] = [];
    for (const table of [this.functions, this.lines, this.core]) {
      const start = words.length;
      for (const [section, records] of this.inOrder(table)) {
        if (words.length === start) words.push(4 * (records[0] as Fields).length);
        words.push(strings.add(section.name), records.length);
        for (const record of records) {
          for (let i = 0; i < record.length; i++) {
            const field = record[i] as number | string;
            if (typeof field === "string") words.push(strings.add(field));
            else words.push(i === TYPE_FIELD ? newId(field) : field);
          }
        }
      }
      places.push(4 * start, 4 * (words.length - start));
    }
    return words.length > 0 ? encodeWords(places, words, littleEndian) : undefined;
  }

  private inOrder(table: ReadonlyMap<NewSection, Fields[]>): [NewSection, Fields[]][] {
    return this.sections.all
      .filter((section) => table.has(section))
      .map((section) => [section, table.get(section) as Fields[]]);
  }
}
