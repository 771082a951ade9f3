// How the new programs write each map, read from their instructions before they are loaded.

import type { Shape } from "../../btf/value/shape";
import { CALL, instructionCount, patchInstruction, readInstruction } from "../../insn/instruction";
import { type ValueWrite, valueWrites } from "../../insn/value-writes";
import { writesByMember } from "../../map/program-writes";
import type { ProgramPlan } from "../../relocate/plan";
import { BPF_PSEUDO_CALL } from "../../uapi/bpf";
import type { MemberWrites } from "../store/record";

export class ProgramWrites {
  private readonly programs: ProgramPlan[] = [];
  private readonly codes = new Map<ProgramPlan, Buffer>();

  readonly add = (program: ProgramPlan): void => {
    this.programs.push(program);
  };

  /** Whether a program may write the map that has this index in the object. */
  reach(map: number): boolean {
    return this.to(map)?.some(({ kind }) => kind !== "mask") ?? true;
  }

  /** Undefined if the instructions do not tell. */
  members(map: number, keySize: number, value: Shape): MemberWrites | undefined {
    const all = this.to(map, keySize === 4) ?? this.to(map);
    const isUpdated = all?.some(({ kind }) => kind === "update");
    // An address that is left in a register looks lent to the next helper.
    const writes = all?.filter(({ kind }) => kind === "add" || kind === "store");
    if (!writes) return undefined;
    // A table of statistics may keep something else in one of its slots.
    const isLocal = ({ kind, key }: ValueWrite): boolean => kind === "store" && key !== undefined;
    const reached = (it: ValueWrite) => writesByMember([it], value);
    // An addition to a member that is chosen at run time makes no counter anything else.
    const placed = writes.filter((it) => reached(it) || (it.kind === "store" && !isLocal(it)));
    const kinds = writesByMember(placed, value);
    if (!kinds) return undefined;
    const elsewhere = writesByMember(
      placed.filter((it) => !isLocal(it)),
      value,
    );
    const added = [...kinds.keys()].filter((path) => elsewhere?.get(path)?.has("store") === false);
    const storedAt = writes
      .filter((it) => isLocal(it) && added.some((path) => reached(it)?.has(path) ?? true))
      .map(({ key }) => key as number);
    const stored = [...kinds.keys()].filter((path) => !added.includes(path));
    return { added, stored, storedAt: [...new Set(storedAt)], isUpdated };
  }

  private to(map: number, withKeys = false): ValueWrite[] | undefined {
    const all = this.programs
      .filter(({ fdSlots }) => fdSlots.some((it) => it.kind === "map" && it.map === map))
      .map((program) => valueWrites(this.asShown(program), map + 1, withKeys));
    return all.includes(undefined) ? undefined : (all as ValueWrite[][]).flat();
  }

  /** As the kernel shows code: with an id for each map, and a call's distance in its offset. */
  private asShown(program: ProgramPlan): Buffer {
    const known = this.codes.get(program);
    if (known) return known;
    const code = Buffer.from(program.code);
    for (const it of program.fdSlots)
      patchInstruction(code, it.index, { imm: it.kind === "map" ? it.map + 1 : 0 });
    for (let index = 0; index < instructionCount(code); index++) {
      const { code: opcode, src, imm } = readInstruction(code, index);
      if (opcode === CALL && src === BPF_PSEUDO_CALL)
        patchInstruction(code, index, { offset: (imm << 16) >> 16 });
    }
    this.codes.set(program, code);
    return code;
  }
}
