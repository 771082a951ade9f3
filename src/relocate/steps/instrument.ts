// Adds code by which a program logs each block that it enters, and each call of a helper.

import type { Btf } from "../../btf/btf";
import * as asm from "../../insn/assemble";
import { type BasicBlock, lastStep, mayNotReturn } from "../../insn/blocks";
import { frameBytes, spareSlot } from "../../insn/borrow";
import {
  CALL_RECORD,
  type CallCapture,
  callCapture,
  captureMapAccess,
  LONGEST_CALL_RECORD,
} from "../../insn/call-record";
import { FRAME_POINTER, numbersOf } from "../../insn/effects";
import { bestGaps } from "../../insn/free-registers";
import { CALL } from "../../insn/instruction";
import type { Edit } from "../../insn/rewrite";
import type { SourceLine } from "../../insn/source";
import { helperOf } from "../../spec/calls";
import { BPF_ADD, BPF_AND } from "../../uapi/bpf";
import { blocksOf, markEachBlock } from "../edit";
import type { LinkedFunction, ProgramPlan } from "../plan";
import { linesByPosition } from "../source-lines";

/** The log's one value has the number of bytes written, a record in the making, and then the records. */
const DRAFT_AT = 8;
export const LOG_AT = DRAFT_AT + LONGEST_CALL_RECORD;
export const LOG_ROOM = 2 * 1024 * 1024;
/** An older verifier does not see that rounding a record's length down has made it shorter. */
export const LOG_BYTES = LOG_AT + LOG_ROOM + LONGEST_CALL_RECORD + 8;
export const BLOCK_RECORD_BYTES = 8;

/** The verifier lets nothing read r0 after these. */
const WITHOUT_RESULT = /^(tail_call|spin_(un)?lock|ringbuf_(submit|discard)(_dynptr)?)$/;
const FIRST_KEPT_REGISTER = 6;

/** What a record in the log stands for: the start of a block, or the call at its end. */
export interface Site {
  readonly program: ProgramPlan;
  readonly within: LinkedFunction;
  readonly block: BasicBlock;
  readonly lines: ReadonlyMap<number, SourceLine>;
  readonly call?: {
    readonly helper: string;
    readonly capture: CallCapture;
    readonly hasResult: boolean;
  };
}

/** The sites of all programs that share a log. A record has an index into them. */
export class StepSites {
  readonly all: Site[] = [];

  /** Without the kernel's types, no map, key or value is recorded, and the code calls no helper. */
  constructor(private readonly kernel: Btf | undefined) {}

  addEdits(program: ProgramPlan, btf: Btf | undefined, edits: Map<number, Edit>): void {
    const lines = linesByPosition(program, btf);
    const add = (index: number, { before = [], after }: Edit): void => {
      const old = edits.get(index);
      edits.set(index, { ...old, before: [...(old?.before ?? []), ...before], after });
    };
    for (const within of program.functions) {
      // With a block for each call, the records come in the order of what they stand for.
      const blocks = blocksOf(program, within, (it) => it.code === CALL || mayNotReturn(it));
      const site = (block: BasicBlock, call?: Site["call"]): number =>
        this.all.push({ program, within, block, lines, call }) - 1;
      const marks = markEachBlock(within, blocks, (number, entry, spare) => [
        ...reserve(BLOCK_RECORD_BYTES, entry, spare),
        ...asm.storeConstant(8, entry, LOG_AT, site(blocks[number] as BasicBlock)),
      ]);
      for (const [index, before] of marks) add(index, { before });
      const [frame, gaps] = [frameBytes(blocks), bestGaps(blocks)];
      for (const [number, block] of blocks.entries()) {
        const { index, instruction } = lastStep(block);
        const helper = helperOf(instruction);
        if (helper === undefined) continue;
        const hasResult = !WITHOUT_RESULT.test(helper);
        const spill = hasResult ? resultSpill(gaps[number + 1]?.free ?? 0, frame) : NOTHING_TO_KEEP;
        const { map, ...plain } = callCapture(helper);
        const capture = this.kernel && spill ? { map, ...plain } : { number: plain.number };
        const id = site(block, { helper, capture, hasResult });
        add(index, this.recording(id, capture, hasResult, spill));
      }
    }
  }

  private recording(site: number, capture: CallCapture, hasResult: boolean, spill?: Spill): Edit {
    // Nothing is in r0 before a call, and nothing in r1 to r5 after it.
    const saved = (["map", "key", "value", "number"] as const).flatMap((name) => {
      const argument = capture[name];
      return typeof argument === "number" ? asm.store(8, 0, CALL_RECORD[name], argument + 1) : [];
    });
    const before = saved.length > 0 ? [...draft(0, 0), ...saved] : [];
    const head = (base: number, offset: number): asm.Statement[] => [
      asm.storeConstant(8, base, offset + CALL_RECORD.site, site),
      hasResult ? asm.store(8, base, offset + CALL_RECORD.result, 0) : [],
    ];
    if (!this.kernel || !spill || capture.map === undefined) {
      const number = [draft(2, 0), asm.load(8, 2, 2, CALL_RECORD.number)];
      const after = [
        ...[reserve(CALL_RECORD.mapId, 1, 2), ...head(1, LOG_AT)],
        ...(saved.length > 0 ? [...number, asm.store(8, 1, LOG_AT + CALL_RECORD.number, 2)] : []),
      ];
      return { before, after: after.flat() };
    }
    const after = [
      ...[draft(1, 0), ...head(1, 0), spill.save],
      capture.value === "result" ? asm.store(8, 1, CALL_RECORD.value, 0) : [],
      captureMapAccess(draft, capture, this.kernel),
      ...[
        asm.ownValue(1),
        asm.load(4, 3, 1, 0),
        asm.moveRegister(4, 3),
        asm.compute(BPF_ADD, 4, 2),
      ],
      ...[asm.store(4, 1, 0, 4), asm.computeConstant(BPF_AND, 3, LOG_ROOM - 1)],
      ...[asm.compute(BPF_ADD, 1, 3), asm.computeConstant(BPF_ADD, 1, LOG_AT), draft(3, 0)],
      ...[asm.callHelper("probe_read_kernel"), spill.restore],
    ];
    return { before, after: after.flat() };
  }
}

function draft(register: number, offset: number): asm.Statement {
  return asm.ownValue(register, DRAFT_AT + offset);
}

/** Leaves `entry` LOG_AT before a new record. The log wraps, since a test for its end would give the verifier a branch. */
function reserve(bytes: number, entry: number, spare: number): asm.Statement {
  return [
    ...[
      asm.ownValue(entry),
      asm.load(4, spare, entry, 0),
      asm.computeConstant(BPF_ADD, spare, bytes),
    ],
    ...[asm.store(4, entry, 0, spare), asm.computeConstant(BPF_ADD, spare, -bytes)],
    ...[asm.computeConstant(BPF_AND, spare, LOG_ROOM - 1), asm.compute(BPF_ADD, entry, spare)],
  ].flat();
}

/** Keeps a call's result, with what the verifier knows of it, over other calls. */
type Spill = { readonly save: asm.Statement; readonly restore: asm.Statement };

const NOTHING_TO_KEEP: Spill = { save: [], restore: [] };

function resultSpill(free: number, frame: number | undefined): Spill | undefined {
  const spare = numbersOf(free).find((it) => it >= FIRST_KEPT_REGISTER);
  if (spare) return { save: asm.moveRegister(spare, 0), restore: asm.moveRegister(0, spare) };
  if (frame === undefined) return undefined;
  const slot = spareSlot(frame);
  return {
    save: asm.store(8, FRAME_POINTER, slot, 0),
    restore: asm.load(8, 0, FRAME_POINTER, slot),
  };
}
