// The one way to change a program's instructions.

import { FormatError } from "../base/errors";
import { resolve, type Slot, type Statement } from "./assemble";
import { jumpDistance, LONG_JUMP, refersToFunction } from "./effects";
import {
  encodeInstructions,
  type Instruction,
  instructionCount,
  readInstruction,
} from "./instruction";

/** What becomes of one instruction. Whatever led to it leads to `before`. */
export interface Edit {
  readonly before?: Statement | undefined;
  /** Only for an instruction of one slot that does not jump. */
  readonly instead?: Statement | undefined;
  readonly after?: Statement | undefined;
}

export interface Rewritten {
  readonly code: Buffer;
  /** Where a jump to an old instruction now leads. */
  entry(index: number): number;
  /** Where the instruction itself now stands. */
  moved(index: number): number;
  /** The new instructions that are to get the fd of the editor's own map. */
  readonly ownMapLoads: readonly number[];
}

/** Calls of functions are moved only in code that `isLinked`; before that, they are relocations. */
export function rewrite(
  old: Buffer,
  edits: ReadonlyMap<number, Edit>,
  { isLinked }: { readonly isLinked: boolean },
): Rewritten {
  const count = instructionCount(old);
  const [entries, places] = [new Int32Array(count + 1), new Int32Array(count)];
  const slots: Slot[] = [];
  for (let index = 0; index < count; index++) {
    const { before, instead, after } = edits.get(index) ?? {};
    entries[index] = slots.length;
    if (before) slots.push(...resolve(before));
    places[index] = slots.length;
    slots.push(...(instead ? resolve(instead) : [readInstruction(old, index)]));
    if (after) slots.push(...resolve(after));
  }
  entries[count] = slots.length;

  const within = (table: Int32Array) => (index: number) => {
    const place = table[index];
    if (place === undefined) throw new FormatError("a jump or a call leaves the program");
    return place;
  };
  const [entry, moved] = [within(entries), within(places)];
  for (let index = 0; index < count; index++) {
    if (edits.get(index)?.instead) continue;
    const stretched = (distance: number): number => entry(index + 1 + distance) - moved(index) - 1;
    slots[moved(index)] = retargeted(slots[moved(index)] as Instruction, stretched, isLinked);
  }
  const ownMapLoads = slots.flatMap((it, index) => (it.loadsOwnMap ? index : []));
  return { code: encodeInstructions(slots), entry, moved, ownMapLoads };
}

function retargeted(
  instruction: Instruction,
  stretched: (distance: number) => number,
  isLinked: boolean,
): Instruction {
  if ((isLinked && refersToFunction(instruction)) || instruction.code === LONG_JUMP)
    return { ...instruction, imm: stretched(instruction.imm) };
  if (jumpDistance(instruction) === undefined) return instruction;
  const offset = stretched(instruction.offset);
  if (offset === (offset << 16) >> 16) return { ...instruction, offset };
  throw new FormatError(
    `a jump would span ${Math.abs(offset)} instructions, which needs over 16 bits`,
  );
}
