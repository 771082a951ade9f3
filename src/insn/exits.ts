// Follows constants through a verified program, to learn how it can end.

import * as bpf from "../uapi/bpf";
import { DataFlow, type FlowState, LostTrack, narrowing, unlessLost } from "./data-flow";
import { classOf, operationOf } from "./disassemble";
import { EXIT, effectsOf, isComparison, numbersOf } from "./effects";
import { CALL, type Instruction, LOAD_IMM64 } from "./instruction";

export interface Exits {
  /** All that it can return, as 32 bits. Undefined if it computes its result or makes a tail call. */
  readonly returns: readonly number[] | undefined;
  /** The slots that it tail-calls by a constant. */
  readonly tailCalls: readonly { readonly mapId: number; readonly slot: number }[];
}

/** A register holds one of these, and a map as its id. One that is left out may hold anything. */
type Values = readonly number[];
type State = FlowState<Values>;

const MOST_VALUES = 16;
const MOST_FRAMES = 16;
const TAIL_CALL = bpf.bpf_func_id_names.indexOf("tail_call");
/** The kernel shows only 16 bits of a call's distance. */
const LONGEST_CALL = 2 ** 15;

/** Of the code that the kernel shows. Undefined if it cannot be followed. */
export function exitsOf(code: Buffer): Exits | undefined {
  const flow = new DataFlow(code);
  const results = new Map<number, Values | undefined>();
  const sites = new Map<number, [maps: Values | undefined, slots: Values | undefined]>();
  // A kfunc may throw, and the program then returns what was thrown.
  let mayThrow = false;

  const follow = (start: number, depth: number): Values | undefined => {
    if (results.has(start)) return results.get(start);
    if (depth > MOST_FRAMES) throw new LostTrack();
    let result: Values | undefined = [];
    const step = (instruction: Instruction, index: number, state: State): void => {
      const { code: opcode, dst, src, imm, offset } = instruction;
      let written = assigned(instruction, state);
      if (opcode === EXIT) result = union(result, state.get(0));
      // Of several values, a comparison may rule some out.
      if (isComparison(instruction) && state.get(dst)?.length !== 1) state.delete(dst);
      if (opcode === CALL && src === bpf.BPF_PSEUDO_CALL) {
        if (flow.count > LONGEST_CALL) throw new LostTrack();
        written = follow(index + 1 + offset, depth + 1);
      } else if (opcode === CALL && src === 0 && imm === TAIL_CALL)
        sites.set(index, [state.get(2), state.get(3)]);
      mayThrow ||= opcode === CALL && src === bpf.BPF_PSEUDO_KFUNC_CALL;
      // A load from the packet that fails ends the program with 0.
      if (classOf(opcode) === bpf.BPF_LD && opcode !== LOAD_IMM64) result = union(result, [0]);
      const { writes, clobbers = 0 } = effectsOf(instruction);
      for (const register of writes | clobbers ? numbersOf(writes | clobbers) : [])
        state.delete(register);
      if (written) state.set(Math.log2(writes), written);
    };
    flow.follow(start, new Map(), { step, merge: narrowing(union) });
    results.set(start, result);
    return result;
  };

  return unlessLost(() => {
    const returns = follow(0, 0);
    const tailCalls = [...sites.values()].flatMap(([[mapId, other] = [] as Values, slots = []]) =>
      mapId === undefined || other !== undefined
        ? []
        : slots.map((slot) => ({ mapId, slot: slot >>> 0 })),
    );
    return { returns: sites.size > 0 || mayThrow ? undefined : returns, tailCalls };
  });
}

/** The low 32 bits of these depend on no higher ones. */
const OPERATIONS: Readonly<Record<number, (left: number, right: number) => number>> = {
  [bpf.BPF_ADD]: (left, right) => (left + right) | 0,
  [bpf.BPF_AND]: (left, right) => left & right,
  [bpf.BPF_OR]: (left, right) => left | right,
  [bpf.BPF_XOR]: (left, right) => left ^ right,
  [bpf.BPF_LSH]: (left, right) => (right < 32 ? left << right : 0),
};

/** The low 32 bits of what an instruction puts into its register. */
function assigned({ code, dst, src, imm, offset }: Instruction, state: State): Values | undefined {
  if (code === LOAD_IMM64) return src === 0 || src === bpf.BPF_PSEUDO_MAP_FD ? [imm] : undefined;
  const isAlu = classOf(code) === bpf.BPF_ALU || classOf(code) === bpf.BPF_ALU64;
  if (!isAlu || offset !== 0) return undefined;
  if (operationOf(code) === bpf.BPF_MOV) return code & bpf.BPF_X ? state.get(src) : [imm];
  const operate = code & bpf.BPF_X ? undefined : OPERATIONS[operationOf(code)];
  return (
    operate &&
    union(
      [],
      state.get(dst)?.map((it) => operate(it, imm)),
    )
  );
}

function union(first: Values | undefined, second: Values | undefined): Values | undefined {
  const all = first && second && [...new Set([...first, ...second])];
  return all && all.length <= MOST_VALUES ? all : undefined;
}
