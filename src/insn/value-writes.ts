// Follows the pointers to one map's values through a verified program, to learn how it writes them.

import * as bpf from "../uapi/bpf";
import { constantKey } from "./constant-key";
import { DataFlow, LostTrack, unlessLost } from "./data-flow";
import { classOf, OFFSET_PERCPU_ADDRESS, operationOf } from "./disassemble";
import { EXIT, effectsOf, FRAME_POINTER, isAtomic, isComparison, numbersOf } from "./effects";
import { CALL, type Instruction, LOAD_IMM64, readInstruction } from "./instruction";

/** One write to a map's value. */
export interface ValueWrite {
  /** `add` also subtracts. `lend` passes the address to the kernel, which may write there. `update` replaces a whole value. `mask` writes nothing, and picks bits out of what it has read. */
  readonly kind: "add" | "store" | "lend" | "update" | "mask";
  readonly offset: number;
  readonly size: number;
  /** A number that is known only at run time is added to the offset. */
  readonly isIndexed: boolean;
  /** If keys were asked for: the constant in the first 32 bits of the entry's. */
  readonly key?: number | undefined;
}

/** What a register or a stack slot may hold. */
type Fact =
  /** `inside`: an address within the map's own struct. `lent`: one in a caller's stack that holds a pointer. */
  | { readonly is: "map" | "inside" | "stack" | "lent" | "function" | "other" }
  | ({ readonly is: "pointer" } & Place)
  /** Another map, or a pointer to its value. A compiler may let the additions to several maps share one store. */
  | { readonly is: "foreign" }
  /** `sum`: what was loaded from the value, give or take something else. `mixed`: any other use of it. */
  | { readonly is: "sum" | "mixed"; readonly offset: number; readonly isCopy?: boolean }
  /** A compiler that merges the writes to two members picks between their offsets. */
  | { readonly is: "constant"; readonly offset: number };

type Facts = readonly Fact[];
/** By register, or by the negative offset of a stack slot. What is left out is `other`. */
type State = Map<number, Facts>;

type Place = Pick<ValueWrite, "offset" | "isIndexed" | "key">;

const WHOLE: Place = { offset: 0, isIndexed: false };
const ANYWHERE: Place = { offset: 0, isIndexed: true };
const OTHER: Facts = [{ is: "other" }];
const FOREIGN: Facts = [{ is: "foreign" }];
/** Stands for the offset of what was loaded from another map's value. */
const ELSEWHERE = -(2 ** 31);
const ARGUMENTS = [1, 2, 3, 4, 5];
const SIZES = { [bpf.BPF_B]: 1, [bpf.BPF_H]: 2, [bpf.BPF_W]: 4, [bpf.BPF_DW]: 8 };
const SIZE_BITS = 0x18;
const MOST_FACTS = 64;
const MOST_CONSTANTS = 8;
const MOST_FRAMES = 16;
/** The kernel shows only 16 bits of a call's distance. */
const LONGEST_CALL = 2 ** 15;

/**
 * The writes that a program makes to the values of a map, in the code that the kernel shows. Undefined
 * if a pointer goes where it cannot be followed. Only for a per-CPU map do the offsets count from the
 * value: the inlined lookup of any other leaves no mark where it ends.
 */
export function valueWrites(
  code: Buffer,
  mapId: number,
  withKeys = false,
): ValueWrite[] | undefined {
  const tracker = new Tracker(code, mapId, withKeys);
  return unlessLost(() => tracker.follow(0, new Map(), 0)) && [...tracker.writes.values()];
}

class Tracker {
  readonly writes = new Map<string, ValueWrite>();
  private readonly results = new Map<string, Facts>();
  private readonly flow: DataFlow;

  constructor(
    private readonly code: Buffer,
    private readonly mapId: number,
    private readonly withKeys: boolean,
  ) {
    this.flow = new DataFlow(code);
  }

  /** Goes through one function, and gives what it may return. */
  follow(start: number, args: State, depth: number): Facts {
    const call = JSON.stringify([start, ...args]);
    const known = this.results.get(call);
    if (known) return known;
    if (depth > MOST_FRAMES) throw new LostTrack();
    let result: Facts = [];
    this.flow.follow<Facts>(start, new Map([...args, [FRAME_POINTER, [{ is: "stack" }]]]), {
      merge,
      step: (instruction, index, state) => {
        if (instruction.code === EXIT) result = union(result, state.get(0) ?? OTHER);
        else this.step(instruction, index, state, depth);
      },
    });
    this.results.set(call, result);
    return result;
  }

  private step(instruction: Instruction, index: number, state: State, depth: number): void {
    const { code, dst, src } = instruction;
    const held = (place: number): Facts => state.get(place) ?? OTHER;
    const kind = classOf(code);
    const operation = operationOf(code);
    const isAlu = kind === bpf.BPF_ALU || kind === bpf.BPF_ALU64;
    if (isAlu ? operation === bpf.BPF_AND : isComparison(instruction) && operation === bpf.BPF_JSET)
      for (const it of [...held(dst), ...(code & bpf.BPF_X ? held(src) : [])])
        if (it.is === "sum" && isOwnLoad(it))
          this.note("mask", { offset: it.offset, isIndexed: false }, 0, 1);
    let result = OTHER;
    if (code === LOAD_IMM64) result = this.constant(instruction, index, depth);
    else if (code === CALL) result = this.call(instruction, index, state, depth);
    else if (isAlu)
      result = computed(instruction, held(dst), code & bpf.BPF_X ? held(src) : undefined);
    else if (kind === bpf.BPF_LDX)
      result = src === FRAME_POINTER ? held(instruction.offset) : loaded(instruction, held(src));
    else if (kind === bpf.BPF_ST || kind === bpf.BPF_STX)
      this.store(instruction, kind === bpf.BPF_STX ? held(src) : OTHER, state);
    const { writes, clobbers = 0 } = effectsOf(instruction);
    for (const number of clobbers ? numbersOf(clobbers) : []) state.delete(number);
    if (writes) put(state, Math.log2(writes), result);
  }

  private constant({ src, imm }: Instruction, index: number, depth: number): Facts {
    if (src === bpf.BPF_PSEUDO_FUNC) {
      this.follow(index + 1 + imm, new Map(), depth + 1);
      return [{ is: "function" }];
    }
    if (imm !== this.mapId) return src === bpf.BPF_PSEUDO_MAP_FD ? FOREIGN : OTHER;
    if (src === bpf.BPF_PSEUDO_MAP_FD) return [{ is: "map" }];
    const offset = readInstruction(this.code, index + 1).imm;
    return src === bpf.BPF_PSEUDO_MAP_VALUE ? [pointer(offset)] : OTHER;
  }

  private call({ src, offset }: Instruction, index: number, state: State, depth: number): Facts {
    const args: State = new Map();
    for (const place of ARGUMENTS) put(args, place, withoutConstants(state.get(place) ?? OTHER));
    const passed = [...args.values()].flat();
    const isOwn = src === bpf.BPF_PSEUDO_CALL;
    const callsBack = has(passed, "function");
    const hasSpills = [...state].some(([place, facts]) => place < 0 && has(facts, "pointer"));
    const lendsSpills = has(passed, "stack") && hasSpills;
    if (
      callsBack &&
      (lendsSpills || (["map", "pointer", "lent"] as const).some((it) => has(passed, it)))
    )
      throw new LostTrack();
    for (const [place, facts] of isOwn && lendsSpills ? args : [])
      args.set(
        place,
        facts.map((it) => (it.is === "stack" ? { is: "lent" } : it)),
      );
    if (isOwn && this.flow.count > LONGEST_CALL) throw new LostTrack();
    if (isOwn) return this.follow(index + 1 + offset, args, depth + 1);
    const foreign = has(args.get(1) ?? OTHER, "foreign") ? FOREIGN : [];
    // Of the helpers that take the map, only those that find a value return what can be written to.
    if (has(args.get(1) ?? OTHER, "map")) {
      if (args.get(3)?.some(({ is }) => is !== "foreign")) this.note("update", WHOLE, 0, 0);
      const key = this.withKeys
        ? constantKey(this.code, this.flow.runStart(index), index)
        : undefined;
      return [pointer(0, false, key), ...foreign];
    }
    for (const place of addressesIn(passed)) this.note("lend", place, 0, 1);
    return foreign.length > 0 ? foreign : OTHER;
  }

  private store(instruction: Instruction, value: Facts, state: State): void {
    const { code, dst, offset, imm } = instruction;
    if (dst === FRAME_POINTER) {
      put(state, offset, isAtomic(instruction) ? OTHER : withoutConstants(value));
      return;
    }
    if (isAtomic(instruction) && imm === bpf.BPF_LOAD_ACQ) return;
    if (has(value, "pointer")) throw new LostTrack();
    const places = addressesIn(state.get(dst) ?? OTHER);
    const offsets = places.map((it) => it.offset + offset);
    if (has(state.get(dst) ?? OTHER, "foreign")) offsets.push(ELSEWHERE);
    const adds = isAtomic(instruction)
      ? (imm & ~bpf.BPF_FETCH) === bpf.BPF_ADD
      : value.every((it) => it.is === "sum" && !it.isCopy && offsets.includes(it.offset));
    // A store may be shared with another map's addition, but that alone adds nothing here.
    const isAdded = adds && (isAtomic(instruction) || value.some(isOwnLoad));
    const size = SIZES[(code & SIZE_BITS) as keyof typeof SIZES];
    for (const place of places) this.note(isAdded ? "add" : "store", place, offset, size);
  }

  private note(
    kind: ValueWrite["kind"],
    { offset, isIndexed, key }: Place,
    distance: number,
    size: number,
  ): void {
    const write = { kind, offset: offset + distance, size, isIndexed, key };
    this.writes.set(JSON.stringify(write), write);
  }
}

function pointer(offset: number, isIndexed = false, key?: number): Fact {
  return { is: "pointer", offset, isIndexed, key };
}

/** The inlined lookup of an array finds the value within the map's own struct. */
function addressesIn(facts: Facts): Place[] {
  return facts.flatMap((it) => (it.is === "pointer" ? it : it.is === "inside" ? ANYWHERE : []));
}

function isLoaded(fact: Fact): fact is Extract<Fact, { is: "sum" | "mixed" }> {
  return fact.is === "sum" || fact.is === "mixed";
}

function isOwnLoad(fact: Fact): boolean {
  return isLoaded(fact) && fact.offset !== ELSEWHERE;
}

function has(facts: Facts, is: Fact["is"]): boolean {
  return facts.some((it) => it.is === is);
}

function put(state: State, place: number, facts: Facts): void {
  if (facts.every(({ is }) => is === "other")) state.delete(place);
  else state.set(place, facts);
}

function union(first: Facts, second: Facts): Facts {
  if (first === second) return first;
  const all = [
    ...new Map([...first, ...second].map((it) => [Object.values(it).join(), it])).values(),
  ];
  if (all.length > MOST_FACTS) throw new LostTrack();
  const isVague =
    has(all, "other") || all.filter(({ is }) => is === "constant").length > MOST_CONSTANTS;
  return isVague ? withoutConstants(all) : all;
}

function withoutConstants(facts: Facts): Facts {
  if (!has(facts, "constant")) return facts;
  return [...facts.filter(({ is }) => is !== "constant" && is !== "other"), ...OTHER];
}

/** Gives whether `into` has gained anything. */
function merge(into: State, from: State): boolean {
  let hasGrown = false;
  for (const place of new Set([...into.keys(), ...from.keys()])) {
    const before = into.get(place) ?? OTHER;
    const after = union(before, from.get(place) ?? OTHER);
    hasGrown ||= after.length !== before.length || has(after, "other") !== has(before, "other");
    into.set(place, after);
  }
  return hasGrown;
}

function loaded({ code, offset }: Instruction, base: Facts): Facts {
  if (has(base, "lent") && (code & SIZE_BITS) === bpf.BPF_DW) throw new LostTrack();
  const isValue = has(base, "pointer");
  const facts = base.flatMap((it): Facts => {
    if (it.is === "pointer") return [{ is: "sum", offset: it.offset + offset }];
    if (it.is === "foreign") return [{ is: "sum", offset: ELSEWHERE, isCopy: true }];
    // Beside a pointer it is the null of a failed lookup, from which nothing is loaded.
    if (it.is === "inside") return [{ is: "mixed", offset: -1 }];
    return isValue ? [] : OTHER;
  });
  return union([], facts);
}

/** `operand` is undefined for a constant. */
function computed({ code, offset, imm }: Instruction, left: Facts, operand?: Facts): Facts {
  const operation = operationOf(code);
  const constant: Facts = [{ is: "constant", offset: imm }];
  const right = operation === bpf.BPF_END ? OTHER : (operand ?? constant);
  if (operation === bpf.BPF_MOV) {
    if (offset !== OFFSET_PERCPU_ADDRESS || right.every(({ is }) => is === "other")) return right;
    // An inlined lookup ends with this step, whatever it has added and loaded on the way.
    if (has(right, "pointer")) return right;
    const isForeign = (it: Fact): boolean =>
      it.is === "foreign" || (isLoaded(it) && !isOwnLoad(it));
    const isOwn = right.some((it) => !isForeign(it) && it.is !== "other" && it.is !== "constant");
    return union(isOwn ? [pointer(0)] : [], right.some(isForeign) ? FOREIGN : isOwn ? [] : OTHER);
  }
  const isAdditive = operation === bpf.BPF_ADD || operation === bpf.BPF_SUB;
  const sign = operation === bpf.BPF_SUB ? -1 : 1;
  const moved = (facts: Facts, distances: Facts): Facts =>
    facts.flatMap((it): Facts => {
      if (it.is === "map" || it.is === "inside") return [{ is: "inside" }];
      if (it.is !== "pointer") return ["stack", "lent", "foreign"].includes(it.is) ? [it] : [];
      return distances.map((by) =>
        by.is === "constant"
          ? pointer(it.offset + sign * by.offset, it.isIndexed, it.key)
          : pointer(it.offset, true, it.key),
      );
    });
  const addresses = isAdditive ? [...moved(left, right), ...moved(right, left)] : [];
  if (addresses.length > 0) return union([], addresses);
  const use = (facts: Facts, others: Facts, keepsSum: boolean): Facts =>
    facts.flatMap((it): Facts => {
      if (!isLoaded(it)) return [];
      const meetsItself = others.some((other) => isLoaded(other) && other.offset === it.offset);
      // What is added to this map's member is no value of its own any more.
      if (it.offset === ELSEWHERE && !facts.some(isOwnLoad) && others.some(isOwnLoad)) return [];
      return [{ is: keepsSum && !meetsItself ? it.is : "mixed", offset: it.offset }];
    });
  const uses = [...use(left, right, isAdditive), ...use(right, left, operation === bpf.BPF_ADD)];
  const isAllLoaded = (facts: Facts, others: Facts): boolean =>
    facts.every(isLoaded) && (facts.some(isOwnLoad) || !others.some(isOwnLoad));
  return union(uses, isAllLoaded(left, right) || isAllLoaded(right, left) ? [] : OTHER);
}
