// Which instructions the verifier comes to. Like it, this follows constants, and those of read-only maps.

import type { Btf } from "../btf/btf";
import { LINKAGE_GLOBAL } from "../btf/types";
import { DataFlow, type FlowState, LostTrack, narrowing, unlessLost } from "../insn/data-flow";
import { classOf, operationOf } from "../insn/disassemble";
import { EXIT, effectsOf, FRAME_POINTER, numbersOf, refersToFunction } from "../insn/effects";
import {
  CALL,
  type Instruction,
  instructionCount,
  LOAD_IMM64,
  readInstruction,
} from "../insn/instruction";
import type { LoadPlan, ProgramPlan } from "../relocate/plan";
import * as bpf from "../uapi/bpf";
import { absorbs, compare, compute, extremesFor } from "./arithmetic";

/** A number; a place in a constant map, on the stack or in the context; a word that was read from there; or an address that is not 0. */
type Value =
  | bigint
  | { readonly is: "constants"; readonly map: number; readonly offset: number }
  | {
      readonly is: "stack" | "context" | "argument" | "address";
      readonly offset: number;
      readonly map?: undefined;
    };

type State = FlowState<readonly Value[]>;

export interface Reach {
  has(index: number): boolean;
  /** By instruction: the offset in the context that it reads. */
  readonly contextReads: ReadonlyMap<number, number>;
  /** By instruction: the word of the context that it reads through. */
  readonly dereferences: ReadonlyMap<number, number>;
}

const MOST_VALUES = 8;
const MOST_FRAMES = 16;
const ARGUMENTS = [1, 2, 3, 4, 5];
const SIZES = [4, 2, 1, 8];

export function globalFunctions({ funcInfo }: ProgramPlan, btf: Btf | undefined): number[] {
  return funcInfo.flatMap(({ index, typeId }) =>
    index > 0 && btf?.expect(typeId, "func").linkage === LINKAGE_GLOBAL ? index : [],
  );
}

/** With `verifiesAll`, as before Linux 6.8, a global function counts even if nothing calls it. */
export function reachOf(program: ProgramPlan, plan: LoadPlan, verifiesAll: boolean): Reach {
  const { code, poisoned } = program;
  const flow = new DataFlow(code);
  const reached = new Uint8Array(instructionCount(code));
  const [contextReads, dereferences] = [new Map<number, number>(), new Map<number, number>()];
  const maps = new Map(
    program.fdSlots.flatMap((it) => (it.kind === "map" ? [[it.index, it.map]] : [])),
  );
  const globals = new Set(globalFunctions(program, plan.spec.btf));
  const results = new Map<string, readonly Value[] | undefined>();

  const constantAt = (map: number, offset: number, size: number): bigint | undefined => {
    const { spec, contents } = plan.maps[map] ?? {};
    const bytes = ["rodata", "kconfig"].includes(spec?.globals?.kind ?? "")
      ? contents?.bytes
      : undefined;
    if (!bytes || offset < 0 || offset + size > bytes.length) return undefined;
    return size === 8 ? bytes.readBigUInt64LE(offset) : BigInt(bytes.readUIntLE(offset, size));
  };

  const loaded = (
    { code: opcode, offset }: Instruction,
    index: number,
    from: Value,
    state: State,
  ): readonly Value[] | undefined => {
    const size = SIZES[(opcode >> 3) & 3] as number;
    const sized = (it: Value | undefined): Value | undefined =>
      typeof it !== "bigint"
        ? size === 8
          ? it
          : undefined
        : BigInt.asUintN(
            64,
            (opcode & 0xe0) === bpf.BPF_MEMSX
              ? BigInt.asIntN(8 * size, it)
              : BigInt.asUintN(8 * size, it),
          );
    if (typeof from === "bigint") return undefined;
    const at = from.offset + offset;
    if (from.is === "argument") dereferences.set(index, from.offset);
    if (from.is === "context") contextReads.set(index, at);
    if (from.is === "context")
      return size === 8 ? [{ is: "argument", offset: at >> 3 }] : undefined;
    return known(
      from.is === "constants"
        ? [sized(constantAt(from.map, at, size))]
        : from.is === "stack"
          ? state.get(at)?.map(sized)
          : undefined,
    );
  };

  const follow = (start: number, passed: State, depth: number): readonly Value[] | undefined => {
    const visit = JSON.stringify([start, ...passed], (_, it) =>
      typeof it === "bigint" ? `${it}` : it,
    );
    if (results.has(visit)) return results.get(visit);
    if (depth > MOST_FRAMES) throw new LostTrack();
    let result: readonly Value[] | undefined = [];
    const step = (instruction: Instruction, index: number, state: State): void => {
      const { code: opcode, dst, src, imm, offset } = instruction;
      const kind = classOf(opcode);
      let written: readonly Value[] | undefined;
      reached[index] = 1;
      if (poisoned.has(index)) for (const it of numbersOf(-1)) state.delete(it);
      else if (refersToFunction(instruction)) {
        const [callee, isOpen] = [
          index + 1 + imm,
          opcode === CALL && !globals.has(index + 1 + imm),
        ];
        const given = isOpen
          ? ARGUMENTS.flatMap((it) =>
              state.get(it)?.every((value) => !isOn("stack", value))
                ? [[it, state.get(it) ?? []] as const]
                : [],
            )
          : [];
        const returned = follow(callee, new Map(given), depth + 1);
        written = isOpen && returned?.length ? returned : undefined;
      } else if (opcode === LOAD_IMM64) {
        const [map, high] = [maps.get(index), readInstruction(code, index + 1).imm];
        const number = BigInt.asUintN(64, (BigInt(high) << 32n) | BigInt(imm >>> 0));
        written = [
          src === 0
            ? number
            : src === bpf.BPF_PSEUDO_MAP_VALUE && map !== undefined
              ? { is: "constants", map, offset: high }
              : { is: "address", offset: 0 },
        ];
      } else if (opcode === EXIT) result = union(result, state.get(0));
      else if (kind === bpf.BPF_LDX)
        written = known(
          state
            .get(src)
            ?.flatMap<Value | undefined>(
              (it) => loaded(instruction, index, it, state) ?? [undefined],
            ),
        );
      else if (kind === bpf.BPF_ST || kind === bpf.BPF_STX) {
        const stored =
          (opcode & 0xe0) !== bpf.BPF_MEM
            ? undefined
            : kind === bpf.BPF_ST
              ? [BigInt.asUintN(64, BigInt(imm))]
              : state.get(src);
        const [place, other] = state.get(dst) ?? [];
        const size = SIZES[(opcode >> 3) & 3] as number;
        if (isOn("stack", place))
          forget(state, place.offset + offset - 7, place.offset + offset + size);
        // A narrower store leaves the rest of its word as it was.
        if (isOn("stack", place) && !other && stored && size === 8)
          state.set(place.offset + offset, stored);
      } else if (kind === bpf.BPF_ALU || kind === bpf.BPF_ALU64)
        written = computed(instruction, state);
      if (opcode === CALL)
        for (const it of ARGUMENTS.flatMap((register) => state.get(register) ?? []))
          if (isOn("stack", it)) forget(state, it.offset - 7, 0);
      const { writes, clobbers = 0 } = effectsOf(instruction);
      for (const register of writes | clobbers ? numbersOf(writes | clobbers) : [])
        state.delete(register);
      if (written && writes) state.set(Math.log2(writes), written);
    };
    const first: State = new Map([...passed, [FRAME_POINTER, [{ is: "stack", offset: 0 }]]]);
    flow.follow(start, first, { step, merge: narrowing(union), outcomes });
    results.set(visit, result);
    return result;
  };

  const isFollowed = unlessLost(() => {
    follow(0, new Map([[1, [{ is: "context", offset: 0 }]]]), 0);
    for (const start of verifiesAll ? globals : []) follow(start, new Map(), 0);
    return true;
  });
  return { has: (index) => !isFollowed || reached[index] === 1, contextReads, dereferences };
}

function isOn(place: "stack", it: Value | undefined): it is Exclude<Value, bigint> {
  return typeof it === "object" && it.is === place;
}

function forget(state: State, from: number, to: number): void {
  for (const at of state.keys()) if (at < 0 && at >= from && at < to) state.delete(at);
}

function known(values: readonly (Value | undefined)[] | undefined): readonly Value[] | undefined {
  return values?.includes(undefined) ? undefined : union([], values as Value[] | undefined);
}

function union(
  first: readonly Value[] | undefined,
  second: readonly Value[] | undefined,
): readonly Value[] | undefined {
  if (!first || !second) return undefined;
  const isSame = (a: Value, b: Value): boolean =>
    a === b ||
    (typeof a === "object" &&
      typeof b === "object" &&
      a.is === b.is &&
      a.offset === b.offset &&
      a.map === b.map);
  const all = [...first];
  for (const it of second) if (!all.some((other) => isSame(it, other))) all.push(it);
  return all.length <= MOST_VALUES ? all : undefined;
}

function operands({ code, src, imm }: Instruction, state: State): readonly Value[] | undefined {
  return code & bpf.BPF_X && operationOf(code) !== bpf.BPF_END
    ? state.get(src)
    : [BigInt.asUintN(64, BigInt(imm))];
}

function computed(instruction: Instruction, state: State): readonly Value[] | undefined {
  const { code, dst, offset } = instruction;
  const [operation, isWide] = [operationOf(code), classOf(code) === bpf.BPF_ALU64];
  const lefts = operation === bpf.BPF_MOV ? [0n] : state.get(dst);
  const isZeroing = (it: Value): boolean => typeof it === "bigint" && absorbs(instruction, it);
  if ([lefts, operands(instruction, state)].some((all) => all?.length && all.every(isZeroing)))
    return [0n];
  const one = (left: Value, right: Value): Value | undefined => {
    if (typeof left === "bigint" && typeof right === "bigint")
      return compute(instruction, left, right);
    if (!isWide || offset !== 0) return undefined;
    if (operation === bpf.BPF_MOV) return right;
    const canMove =
      operation === bpf.BPF_ADD &&
      typeof left === "object" &&
      left.is !== "argument" &&
      typeof right === "bigint";
    return canMove
      ? { ...left, offset: left.offset + Number(BigInt.asIntN(64, right)) }
      : undefined;
  };
  return known(
    lefts?.flatMap(
      (left) => operands(instruction, state)?.map((right) => one(left, right)) ?? [undefined],
    ),
  );
}

/** Whether a comparison can jump, and whether it can go on. */
function outcomes(instruction: Instruction, state: State): readonly boolean[] {
  const [first, second] = [state.get(instruction.dst), operands(instruction, state)];
  // No number is below 0, so one side may settle it.
  const anyAgainst = (other: readonly Value[] | undefined): readonly Value[] | undefined =>
    other?.every((it) => typeof it === "bigint")
      ? (other as bigint[]).flatMap(extremesFor)
      : undefined;
  const [lefts, rights] = [first ?? anyAgainst(second), second ?? anyAgainst(first)];
  const one = (left: Value, right: Value): boolean[] => {
    if (typeof right !== "bigint") return [true, false];
    if (typeof left === "bigint") return [compare(instruction, left, right)];
    const isNullTest =
      right === 0n &&
      left.is !== "argument" &&
      [bpf.BPF_JEQ, bpf.BPF_JNE].includes(operationOf(instruction.code));
    return isNullTest ? [compare(instruction, 1n, 0n)] : [true, false];
  };
  return (
    lefts?.flatMap((left) => rights?.flatMap((right) => one(left, right)) ?? [true, false]) ?? [
      true,
      false,
    ]
  );
}
