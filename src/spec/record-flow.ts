// What is known of the registers, the stack and the records that are being filled.

import type { FlowState } from "../insn/data-flow";
import { classOf, operationOf } from "../insn/disassemble";
import { isAtomic, STACK_BYTES } from "../insn/effects";
import { type Instruction, LOAD_IMM64 } from "../insn/instruction";
import * as bpf from "../uapi/bpf";

/** Where a record's bytes lie. A `value` is that of the map, or its section of variables. */
export type RecordSource =
  | { readonly is: "stack"; readonly offset: number }
  | { readonly is: "reserved"; readonly offset: number; readonly site: number }
  | { readonly is: "value"; readonly offset: number; readonly map: number };

/** A number that the code has stored in a record. */
export interface RecordConstant {
  readonly offset: number;
  readonly size: number;
  readonly value: number;
}

export type Fact =
  | RecordSource
  | { readonly is: "map"; readonly map: number }
  /** `size` is that of the store which has put it into memory. */
  | { readonly is: "constant"; readonly offset: number; readonly size?: number };
/** By register, by the negative offset of a place on the stack, or by `slotOf`. What is left out may be anything. */
export type State = FlowState<readonly Fact[]>;

const MOST_FACTS = 8;
/** A record tells its kind near its start. */
const HEAD_BYTES = 64;
export const ARGUMENTS = [1, 2, 3, 4, 5];
const ACCESS_BYTES = [4, 2, 1, 8];

/** The caller's stack has no offsets in the callee. */
export function argumentsIn(state: State): State {
  return new Map(
    ARGUMENTS.flatMap((register) => {
      const facts = state
        .get(register)
        ?.map((it) => (it.is === "stack" ? { ...it, offset: Number.NaN } : it));
      return facts ? [[register, facts]] : [];
    }),
  );
}

/** Where the state has what lies at a distance from a pointer, if it keeps that. */
function slotOf(pointer: Fact, distance: number): number | undefined {
  if (pointer.is === "map" || pointer.is === "constant") return undefined;
  const offset = pointer.offset + distance;
  if (pointer.is === "stack") return offset < 0 ? offset : undefined;
  const region = pointer.is === "value" ? pointer.map + 2 : 1;
  return offset >= 0 && offset < HEAD_BYTES ? region * HEAD_BYTES + offset : undefined;
}

export function store(instruction: Instruction, state: State): void {
  const { code, dst, src, imm, offset } = instruction;
  const size = ACCESS_BYTES[(code >> 3) & 3] as number;
  const stored = classOf(code) === bpf.BPF_ST ? [constant(imm)] : state.get(src);
  const pointers = state.get(dst) ?? [];
  for (const pointer of pointers) {
    for (let before = -7; before < size; before++) {
      const slot = slotOf(pointer, offset + before);
      const [old] = (slot !== undefined && state.get(slot)) || [];
      if (old && before + ((old.is === "constant" && old.size) || 8) > 0)
        state.delete(slot as number);
    }
    const slot = slotOf(pointer, offset);
    const isSure = pointers.filter(({ is }) => is !== "constant").length === 1;
    if (slot !== undefined && stored && isSure && !isAtomic(instruction))
      state.set(
        slot,
        stored.map((it) => (it.is === "constant" ? { ...it, size } : it)),
      );
  }
}

/** A call may write wherever it is given a pointer to. */
export function forgetFrom(
  state: State,
  pointers: readonly Fact[] = [],
  length = STACK_BYTES,
): void {
  for (const pointer of pointers)
    for (let distance = 0; distance < Math.min(length, STACK_BYTES); distance++) {
      const slot = slotOf(pointer, distance);
      if (slot === undefined) break;
      if (state.get(slot)?.[0]?.is === "constant") state.delete(slot);
    }
}

export function constantsAt(state: State, source: RecordSource): RecordConstant[] {
  return Array.from({ length: HEAD_BYTES }, (_, offset) => offset).flatMap((offset) => {
    const [only, other] = state.get(slotOf(source, offset) ?? Number.NaN) ?? [];
    return only?.is === "constant" && !other
      ? { offset, size: Math.min(only.size ?? 4, 4), value: only.offset }
      : [];
  });
}

function constant(offset: number): Fact {
  return { is: "constant", offset };
}

export function computed(
  { code, imm, offset, src }: Instruction,
  left?: readonly Fact[],
  right?: readonly Fact[],
): readonly Fact[] | undefined {
  if (code === LOAD_IMM64) return src === 0 ? [constant(imm)] : undefined;
  if ((classOf(code) !== bpf.BPF_ALU && classOf(code) !== bpf.BPF_ALU64) || offset !== 0)
    return undefined;
  if (operationOf(code) === bpf.BPF_MOV) return code & bpf.BPF_X ? right : [constant(imm)];
  if (operationOf(code) !== bpf.BPF_ADD || code & bpf.BPF_X) return undefined;
  return left?.map((it) => (it.is === "map" ? it : { ...it, offset: it.offset + imm }));
}

export function union(
  first?: readonly Fact[],
  second?: readonly Fact[],
): readonly Fact[] | undefined {
  if (first === second || !first || !second) return first && second;
  const all = [
    ...new Map([...first, ...second].map((it) => [Object.values(it).join(), it])).values(),
  ];
  return all.length <= MOST_FACTS ? all : undefined;
}
