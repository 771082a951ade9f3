import { FormatError } from "../base/errors";
import type { Btf } from "./btf";
import { SectionedHeader } from "./header";
import type { TypeId } from "./types";

interface AtInstruction {
  /** In bytes from the start of the ELF section. */
  readonly offset: number;
}

export interface FuncInfo extends AtInstruction {
  readonly typeId: TypeId;
}

export interface LineInfo extends AtInstruction {
  /** Offsets in the BTF's string section. */
  readonly fileName: number;
  readonly sourceLine: number;
  /** The line number in the upper 22 bits, the column in the lower 10. */
  readonly lineAndColumn: number;
}

export interface CoreRelocation extends AtInstruction {
  readonly typeId: TypeId;
  /** Indexes from the root type down, such as `0:1:2`. */
  readonly access: string;
  /** BPF_CORE_* */
  readonly kind: number;
}

/** The records of .BTF.ext, by the name of the ELF section that they describe. */
export interface BtfExt {
  readonly funcInfo: ReadonlyMap<string, readonly FuncInfo[]>;
  readonly lineInfo: ReadonlyMap<string, readonly LineInfo[]>;
  readonly coreRelocations: ReadonlyMap<string, readonly CoreRelocation[]>;
}

type ReadRecord<T> = (word: (index: number) => number) => T;

export function parseBtfExt(bytes: Buffer, btf: Btf): BtfExt {
  const header = new SectionedHeader(bytes, ".BTF.ext");
  const table = <T>(field: number, name: string, words: number, read: ReadRecord<T>) =>
    readTable(header.words(field, name), name, words, btf, read);
  return {
    funcInfo: table(8, "function", 2, (word) => ({ offset: word(0), typeId: word(1) })),
    lineInfo: table(16, "line", 4, (word) => ({
      offset: word(0),
      fileName: word(1),
      sourceLine: word(2),
      lineAndColumn: word(3),
    })),
    coreRelocations: table(24, "CO-RE", 4, (word) => ({
      offset: word(0),
      typeId: word(1),
      access: btf.string(word(2)),
      kind: word(3),
    })),
  };
}

function readTable<T>(
  words: Uint32Array,
  name: string,
  minimumWords: number,
  btf: Btf,
  read: ReadRecord<T>,
): Map<string, T[]> {
  const bySection = new Map<string, T[]>();
  const stride = (words[0] ?? 0) / 4;
  if (words.length > 1 && (stride < minimumWords || !Number.isInteger(stride))) {
    throw new FormatError(`.BTF.ext ${name} records cannot be ${words[0]} bytes long`);
  }
  let at = 1;
  const word = (index: number): number => words[at + index] as number;
  while (at < words.length) {
    const section = btf.string(words[at] as number);
    const end = at + 2 + (words[at + 1] ?? 0) * stride;
    if (end > words.length) throw new FormatError(`the .BTF.ext ${name} records are cut short`);
    const records = bySection.get(section) ?? [];
    for (at += 2; at < end; at += stride) records.push(read(word));
    bySection.set(section, records);
  }
  return bySection;
}
