import { viewOf } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import type { NewRelocation, NewSection } from "../../elf/writer";
import { INSTRUCTION_SIZE } from "../../insn/instruction";
import { BPF_CALL, BPF_JMP } from "../../uapi/bpf";
import { STT_SECTION } from "../../uapi/elf";
import { isCode, type LinkInput } from "./input";
import type { MergedSections } from "./sections";
import type { MergedSymbols } from "./symbols";

const IMMEDIATE_OFFSET = 4;

/** The relocations of every input, at their new places and against the merged symbols. */
export class MergedRelocations {
  readonly bySection = new Map<NewSection, NewRelocation[]>();

  constructor(
    private readonly sections: MergedSections,
    private readonly symbols: MergedSymbols,
  ) {}

  add({ relocations, elf }: LinkInput): void {
    for (const [source, records] of relocations) {
      const placement = this.sections.placementOf(source);
      if (!placement) continue;
      const merged = this.bySection.get(placement.section) ?? [];
      this.bySection.set(placement.section, merged);
      for (const { offset, type, symbol: original } of records) {
        const symbol = this.symbols.successorOf(original);
        const home = elf.sections[original.sectionIndex];
        if (!symbol) {
          throw new FormatError(`${source.name} refers into ${home?.name}, which is not linked`);
        }
        merged.push({ offset: placement.offset + offset, type, symbol });
        if (original.type !== STT_SECTION) continue;
        if (!isCode(source)) {
          throw new FormatError(
            `${source.name} holds the address of something static in ${home?.name}; make that global`,
          );
        }
        const shift = this.sections.placementOf(home)?.offset ?? 0;
        shiftTarget(placement.data, offset, shift, elf.littleEndian);
      }
    }
  }
}

/** Code reaches something static through its section's symbol, and an offset in the instruction. */
function shiftTarget(code: Buffer, at: number, bytes: number, littleEndian: boolean): void {
  const view = viewOf(code);
  const shift = code[at] === (BPF_JMP | BPF_CALL) ? bytes / INSTRUCTION_SIZE : bytes;
  const immediate = view.getInt32(at + IMMEDIATE_OFFSET, littleEndian);
  view.setInt32(at + IMMEDIATE_OFFSET, immediate + shift, littleEndian);
}
