import { FormatError } from "../base/errors";
import { POINTER_SIZE } from "../btf/btf";
import type { ElfRelocation, ElfSymbol } from "../elf/symbols";
import {
  CALL,
  INSTRUCTION_SIZE,
  instructionCount,
  LOAD_IMM64,
  readInstruction,
} from "../insn/instruction";
import { BPF_PSEUDO_CALL } from "../uapi/bpf";
import { SHN_COMMON, SHN_UNDEF } from "../uapi/elf";
import type { CodeSection } from "./functions";
import type { MapTable } from "./maps";
import { addendsHoldSymbolValues } from "./old-gcc";
import type { ObjectSource } from "./source";
import type { At, ExternSpec, Reference, ReferenceTarget } from "./types";

const JUMP_TABLES = ".jumptables";

/** Turns ELF relocations, and the calls that need none, into References. */
export class ReferenceReader {
  private readonly externIndexes: Map<string, number>;
  /** The sections of subprograms by their index, each with the number of subprograms before it. */
  private readonly text = new Map<number, { code: CodeSection; first: number }>();
  private readonly addendsHoldValues: boolean;

  constructor(
    private readonly source: ObjectSource,
    code: readonly CodeSection[],
    private readonly maps: MapTable,
    externs: readonly ExternSpec[],
  ) {
    let first = 0;
    for (const section of code.filter(({ isText }) => isText)) {
      this.text.set(section.section.index, { code: section, first });
      first += section.functions.length;
    }
    this.addendsHoldValues = addendsHoldSymbolValues(source, code);
    this.externIndexes = new Map(externs.map(({ name }, index) => [name, index]));
  }

  read(
    section: CodeSection,
    owner: ElfSymbol,
    relocations: readonly At<ElfRelocation>[],
  ): Reference[] {
    const code = section.codeOf(owner);
    const symbols = new Map(relocations.map(({ index, symbol }) => [index, symbol]));
    const references: Reference[] = [];
    for (let index = 0, count = instructionCount(code); index < count; index++) {
      const symbol = symbols.get(index);
      if (!symbol && code[index * INSTRUCTION_SIZE] !== CALL) continue;
      const { code: opcode, src, imm } = readInstruction(code, index);
      const addend = symbol && this.addendsHoldValues ? imm - symbol.value : imm;
      if (symbol && opcode === LOAD_IMM64 && index + 1 < count) {
        references.push({ index, ...this.addressTarget(symbol, addend, owner) });
      } else if (symbol && opcode === CALL) {
        references.push({ index, ...this.callTarget(symbol, addend) });
      } else if (symbol) {
        throw new FormatError(`instruction ${index} cannot refer to '${this.nameOf(symbol)}'`);
      } else if (src === BPF_PSEUDO_CALL) {
        const target = owner.value + (index + imm + 1) * INSTRUCTION_SIZE;
        references.push({ index, kind: "call", subprogram: this.subprogramAt(owner, target) });
      }
    }
    return references;
  }

  private callTarget(symbol: ElfSymbol, imm: number): ReferenceTarget {
    if (symbol.sectionIndex === SHN_UNDEF) return this.extern(symbol);
    const target = symbol.value + (imm + 1) * INSTRUCTION_SIZE;
    return { kind: "call", subprogram: this.subprogramAt(symbol, target) };
  }

  private addressTarget(symbol: ElfSymbol, addend: number, owner: ElfSymbol): ReferenceTarget {
    const { sectionIndex } = symbol;
    const offset = symbol.value + addend;
    if (sectionIndex === SHN_UNDEF) return this.extern(symbol);
    if (sectionIndex === SHN_COMMON) {
      throw new FormatError(
        `'${symbol.name}' is a common symbol, which has no place; compile with -fno-common`,
      );
    }
    if (this.text.has(sectionIndex)) {
      return { kind: "callback", subprogram: this.subprogramAt(symbol, offset) };
    }
    const section = this.source.elf.sections[sectionIndex];
    if (section?.name === JUMP_TABLES) return jumpTable(section.data, symbol, owner);
    const data = this.maps.holding(sectionIndex);
    if (data !== undefined) return { kind: "data", map: data, offset };
    const map = this.maps.declaredAt(sectionIndex, offset);
    if (map !== undefined) return { kind: "map", map };
    throw new FormatError(
      `it refers to '${this.nameOf(symbol)}' in ${this.sectionName(symbol)}, which holds neither maps nor variables`,
    );
  }

  private extern({ name }: ElfSymbol): ReferenceTarget {
    const extern = this.externIndexes.get(name);
    if (extern === undefined) throw new FormatError(`it refers to the undefined symbol '${name}'`);
    return { kind: "extern", extern };
  }

  private subprogramAt(base: ElfSymbol, offset: number): number {
    const inText = this.text.get(base.sectionIndex);
    const position = inText?.code.functionAt(offset);
    if (inText && position !== undefined) return inText.first + position;
    const why = inText
      ? "no function's symbol is there. If the object was stripped, use llvm-strip -g, which keeps them"
      : "only functions without SEC() can be called, and only while the object has its .rel sections";
    throw new FormatError(`it calls offset ${offset} of ${this.sectionName(base)}; ${why}`);
  }

  private sectionName({ sectionIndex }: ElfSymbol): string {
    return this.source.elf.sections[sectionIndex]?.name ?? `section ${sectionIndex}`;
  }

  private nameOf(symbol: ElfSymbol): string {
    return symbol.name || this.sectionName(symbol);
  }
}

/** A table holds byte offsets in the section of the function that jumps through it. */
function jumpTable(
  tables: Buffer,
  { name, value, size }: ElfSymbol,
  owner: ElfSymbol,
): ReferenceTarget {
  if (size === 0 || size % POINTER_SIZE !== 0 || value + size > tables.length) {
    throw new FormatError(`the jump table '${name}' does not fit in ${JUMP_TABLES}`);
  }
  const targets = Array.from({ length: size / POINTER_SIZE }, (_, entry) => {
    const offset = Number(tables.readBigUInt64LE(value + entry * POINTER_SIZE)) - owner.value;
    if (offset >= 0 && offset < owner.size) return Math.floor(offset / INSTRUCTION_SIZE);
    throw new FormatError(`the jump table '${name}' leads out of the function`);
  });
  return { kind: "jump table", table: value, targets };
}
