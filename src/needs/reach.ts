// Which instructions the verifier comes to. Like it, this follows constants, and those of read-only maps.

import type { Btf } from "../btf/btf";
import { LINKAGE_GLOBAL } from "../btf/types";
import { DataFlow, LostTrack, narrowing, unlessLost } from "../insn/data-flow";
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
import { globalVariables } from "../spec/configure";
import * as bpf from "../uapi/bpf";
import { absorbs, compare, compute, extremesFor } from "./arithmetic";
import { FRAME, forgetWhatIsWritten, load, lowestShown, store } from "./stack";
import {
  isOn,
  isTable,
  known,
  MOST_VALUES,
  type State,
  tableOf,
  union,
  type Value,
} from "./values";

export interface Reach {
  has(index: number): boolean;
  /** By instruction: the offset in the context that it reads. */
  readonly contextReads: ReadonlyMap<number, number>;
  /** By instruction: the word of the context that it reads through. */
  readonly dereferences: ReadonlyMap<number, number>;
}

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
  const results = new Map<string, State>();
  const merge = narrowing(union);

  const constantAt = (map: number, offset: number, size: number): bigint | undefined => {
    const { spec, contents } = plan.maps[map] ?? {};
    const bytes = ["rodata", "kconfig"].includes(spec?.globals?.kind ?? "")
      ? contents?.bytes
      : undefined;
    if (!bytes || offset < 0 || offset + size > bytes.length) return undefined;
    return size === 8 ? bytes.readBigUInt64LE(offset) : BigInt(bytes.readUIntLE(offset, size));
  };

  /** Whatever a load of that size can find in the variable at an offset. */
  const elementsAt = (map: number, offset: number, size: number): (bigint | undefined)[] => {
    const table = globalVariables(plan.spec).find(
      (it) => it.map === plan.spec.maps[map] && it.offset <= offset && offset < it.offset + it.size,
    );
    const all = new Set<bigint | undefined>(table ? [] : [undefined]);
    for (let at = 0; table && at + size <= table.size && all.size <= MOST_VALUES; at += size)
      all.add(constantAt(map, table.offset + at, size));
    return [...all];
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
    if (from.is === "table") return known(elementsAt(from.map, from.offset, size).map(sized));
    if (from.is === "argument") dereferences.set(index, from.offset);
    if (from.is === "context") contextReads.set(index, at);
    if (from.is === "context")
      return size === 8 ? [{ is: "argument", offset: at >> 3 }] : undefined;
    return known(
      from.is === "constants"
        ? [sized(constantAt(from.map, at, size))]
        : from.is === "stack"
          ? load(state, at, size)?.map(sized)
          : undefined,
    );
  };

  /** A static function gets its arguments and what they show of its callers' stacks, and may change that. */
  const call = (callee: number, state: State, depth: number): readonly Value[] | undefined => {
    const lowest = lowestShown(state, ARGUMENTS);
    const isShown = (at: number): boolean => at >= lowest && at < 0;
    const given = [...state].filter(([at]) => isShown(at) || ARGUMENTS.includes(at));
    const end = follow(callee, new Map(given.sort(([a], [b]) => a - b)), depth + 1);
    for (const [at] of given) state.delete(at);
    for (const [at, values] of end) if (isShown(at)) state.set(at, values);
    return end.get(0);
  };

  /** Gives what is known at the function's end. */
  const follow = (start: number, passed: State, depth: number): State => {
    const visit = JSON.stringify([start, depth, ...passed], (_, it) =>
      typeof it === "bigint" ? `${it}` : it,
    );
    const before = results.get(visit);
    if (before) return before;
    if (depth > MOST_FRAMES) throw new LostTrack();
    let end: State | undefined;
    const step = (instruction: Instruction, index: number, state: State): void => {
      const { code: opcode, dst, src, imm, offset } = instruction;
      const kind = classOf(opcode);
      let written: readonly Value[] | undefined;
      reached[index] = 1;
      if (poisoned.has(index)) for (const it of numbersOf(-1)) state.delete(it);
      else if (refersToFunction(instruction)) {
        const callee = index + 1 + imm;
        if (opcode === CALL && !globals.has(callee)) written = call(callee, state, depth);
        else follow(callee, new Map(), depth + 1);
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
      } else if (opcode === EXIT) {
        end ??= new Map(state);
        merge(end, state);
      } else if (kind === bpf.BPF_LDX)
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
        const places = state.get(dst) ?? [];
        const size = SIZES[(opcode >> 3) & 3] as number;
        for (const it of places)
          if (isOn("stack", it))
            store(state, it.offset + offset, size, places.length === 1 ? stored : undefined);
      } else if (kind === bpf.BPF_ALU || kind === bpf.BPF_ALU64)
        written = computed(instruction, state);
      if (opcode === CALL) forgetWhatIsWritten(state, ARGUMENTS, src === 0 ? imm : undefined);
      const { writes, clobbers = 0 } = effectsOf(instruction);
      for (const register of writes | clobbers ? numbersOf(writes | clobbers) : [])
        state.delete(register);
      if (written && writes) state.set(Math.log2(writes), written);
    };
    const first: State = new Map([
      ...passed,
      [FRAME_POINTER, [{ is: "stack", offset: -depth * FRAME }]],
    ]);
    flow.follow(start, first, { step, merge, outcomes, refine });
    end ??= new Map();
    results.set(visit, end);
    return end;
  };

  const isFollowed = unlessLost(() => {
    follow(0, new Map([[1, [{ is: "context", offset: 0 }]]]), 0);
    for (const start of verifiesAll ? globals : []) follow(start, new Map(), 0);
    return true;
  });
  return { has: (index) => !isFollowed || reached[index] === 1, contextReads, dereferences };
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
  const rights = operands(instruction, state);
  if (isWide && operation === bpf.BPF_ADD && !(lefts && rights))
    return known([tableOf(lefts ?? rights ?? [])]);
  const one = (left: Value, right: Value): Value | undefined => {
    if (
      isWide &&
      operation === bpf.BPF_ADD &&
      typeof left === "bigint" &&
      typeof right === "object"
    )
      return one(right, left);
    if (typeof left === "bigint" && typeof right === "bigint")
      return compute(instruction, left, right);
    if (!isWide || offset !== 0) return undefined;
    if (operation === bpf.BPF_MOV) return right;
    if (operation === bpf.BPF_ADD && isTable(left) && typeof right === "bigint") return left;
    const canMove =
      operation === bpf.BPF_ADD &&
      typeof left === "object" &&
      left.is !== "argument" &&
      typeof right === "bigint";
    return canMove
      ? { ...left, offset: left.offset + Number(BigInt.asIntN(64, right)) }
      : undefined;
  };
  return known(lefts?.flatMap((left) => rights?.map((right) => one(left, right)) ?? [undefined]));
}

/** Of several values, each side of a comparison has only those that lead there. That ends a short loop. */
function refine(instruction: Instruction, state: State, jumps: boolean): State {
  const { dst } = instruction;
  const values = state.get(dst) ?? [];
  if (values.length < 2) return state;
  const own = new Map(state);
  const kept = values.filter((it) => outcomes(instruction, own.set(dst, [it])).includes(jumps));
  return own.set(dst, kept);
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
