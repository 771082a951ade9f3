import { classOf, operationOf } from "../../insn/disassemble";
import {
  EXIT,
  effectsOf,
  FRAME_POINTER,
  isAtomic,
  isComparison,
  numbersOf,
} from "../../insn/effects";
import {
  CALL,
  type Instruction,
  instructionCount,
  LOAD_IMM64,
  readInstruction,
} from "../../insn/instruction";
import { CONTEXT_STRUCTS } from "../../relocate/context-arguments";
import type { ProgramPlan } from "../../relocate/plan";
import * as bpf from "../../uapi/bpf";

/** Where a value entered the program. All that is copied or computed from it shares this. */
export interface Root {
  /** The instruction that made it; undefined for the program's argument and for the stack. */
  readonly born: number | undefined;
  /** Whether it was read through the program's argument. */
  readonly isFromContext?: boolean;
  /** Whether it was read from a global variable. */
  readonly isFromData?: boolean;
  /** Whether it is the sum or the difference of two pointers. */
  readonly isOfPointers?: boolean;
  readonly isStack?: boolean;
  /** Whether a global function was given it. */
  readonly isParameter?: boolean;
  /** The last instruction that compared it. */
  compared?: number;
  /** What that instruction had of it. */
  comparedAs?: TracedValue;
  comparedWith?: TracedValue | undefined;
  /** Whether it was read from a place on the stack that nothing has written. */
  readonly isUnset?: boolean;
  /** Whether the path has taken the side of a comparison on which it is 0. */
  isZero?: boolean;
  /** The calls that had it among their first two arguments. */
  passedTo?: number[];
}

interface Stack {
  readonly slots: Map<number, TracedValue>;
  /** The words that were written, and the lowest offset that a helper was given. */
  readonly use: { readonly written: Set<number>; lowestGiven: number };
  readonly offset: number;
}

export interface TracedValue {
  readonly root: Root;
  readonly sort?: "constant" | "number" | "pointer" | undefined;
  /** Of the last variable that was added to it. */
  readonly index?: Root | undefined;
  /** For an address in a stack: that stack's values by offset, and its own offset. */
  readonly stack?: Stack | undefined;
  /** The first instruction that would have made a number of a pointer. */
  readonly spoiltAt?: number | undefined;
  readonly isDifference?: boolean;
}

type Registers = (TracedValue | undefined)[];

const FIRST_SAVED_REGISTER = 6;
const MOST_CALLS = 16;
/** The register in which a helper takes its callback's context, and the one in which it hands that on. */
const CALLBACK_CONTEXTS: Readonly<Record<string, readonly number[]>> = {
  loop: [3, 2],
  user_ringbuf_drain: [3, 2],
  for_each_map_elem: [3, 4],
  find_vma: [4, 3],
};
/** The other registers in which a callback gets a pointer. */
const CALLBACK_POINTERS: Readonly<Record<string, readonly number[]>> = {
  user_ringbuf_drain: [1],
  for_each_map_elem: [1, 2, 3],
  find_vma: [1, 2],
  timer_set_callback: [1, 2, 3],
};
/** The offsets of data, data_end and their like. */
const CONTEXT_POINTERS: Readonly<Record<string, readonly number[]>> = {
  __sk_buff: [76, 80, 140, 144, 168],
  xdp_md: [0, 4, 8],
  sk_msg_md: [0, 8, 72],
  sk_reuseport_md: [0, 8, 40, 48],
};
const GIVES_POINTER =
  /map_lookup|skc?_lookup|ct_lookup|ringbuf_reserve$|storage(_get)?$|task_btf|_(acquire|create|next|alloc|new_impl|xchg|fullsock|sock|ptr|first|remove|front|back|from_p?id|regs)$|dynptr_(data|slice)/;

/**
 * Follows the values along the verifier's failing path, up to its last instruction. It reads the
 * instructions, and not the states in the log, since every kernel prints those differently.
 */
export class Trace {
  /** The instruction at which the verifier stopped. */
  readonly last: number | undefined;
  /** The last comparison on the path. */
  branch: number | undefined;
  private readonly context: Root = { born: undefined };
  private registers: Registers;
  private readonly callers: { site: number; registers: Registers }[] = [];

  constructor(
    private readonly program: ProgramPlan,
    readonly path: readonly number[],
    /** By instruction. */
    readonly kfuncs: ReadonlyMap<number, string>,
    /** Of the function in which the path starts. */
    parameters: readonly ("context" | "memory" | "other")[],
  ) {
    this.registers = withNewStack([
      undefined,
      ...parameters.map(
        (it): TracedValue => ({
          root: it === "context" ? this.context : { born: undefined, isParameter: true },
          sort: it === "other" ? undefined : "pointer",
        }),
      ),
    ]);
    this.last = path.at(-1);
    const starts = new Set(program.functions.map(({ start }) => start));
    for (let step = 0; step + 1 < path.length; step++) {
      const index = path[step] as number;
      const instruction = this.instruction(index);
      if (instruction.code === CALL && starts.has(path[step + 1] as number))
        this.enter(index, instruction);
      else this.run(index, instruction, path[step + 1] as number);
    }
  }

  /** The calls that have not returned. */
  get calls(): number[] {
    return this.callers.map(({ site }) => site);
  }

  has(index: number): boolean {
    return index < instructionCount(this.program.code);
  }

  instruction(index: number): Instruction {
    return readInstruction(this.program.code, index);
  }

  value(number: number | undefined): TracedValue | undefined {
    return number === undefined ? undefined : this.registers[number];
  }

  isContext(value: TracedValue | undefined): boolean {
    return value?.root === this.context;
  }

  /** Whether a value is known to come from a pointer, whatever has been done to it since. */
  isPointer({ root: { born, isStack, isFromContext }, root, sort }: TracedValue): boolean {
    if (sort === "pointer" || isStack || root === this.context) return true;
    if (born === undefined) return false;
    const { code, src, imm, offset } = this.instruction(born);
    if (code === LOAD_IMM64) return src !== 0;
    if (code === CALL)
      return GIVES_POINTER.test(
        (src === 0 ? bpf.bpf_func_id_names[imm] : this.kfuncs.get(born)) ?? "",
      );
    const struct = CONTEXT_STRUCTS[bpf.bpf_prog_type_names[this.program.type] ?? ""] ?? "";
    return !!isFromContext && !!CONTEXT_POINTERS[struct]?.includes(offset);
  }

  /** What the last instruction reads or writes through, or the sum that it was to make. */
  get address(): TracedValue | undefined {
    if (this.last === undefined) return undefined;
    const instruction = this.instruction(this.last);
    const { code, dst, src } = instruction;
    if (classOf(code) === bpf.BPF_ALU64) return this.computed(this.last, instruction);
    return code === CALL ? undefined : this.registers[classOf(code) === bpf.BPF_LDX ? src : dst];
  }

  private enter(site: number, { src, imm }: Instruction): void {
    this.callers.push({ site, registers: this.registers });
    // A callback gets its arguments from the kernel.
    const passed = src === bpf.BPF_PSEUDO_CALL ? this.registers.slice(0, FIRST_SAVED_REGISTER) : [];
    const helper = src === 0 ? (bpf.bpf_func_id_names[imm] ?? "") : "";
    const [from, to] = CALLBACK_CONTEXTS[helper] ?? [];
    for (const it of CALLBACK_POINTERS[helper] ?? [])
      passed[it] = { root: { born: undefined }, sort: "pointer" };
    if (from && to) passed[to] = this.registers[from];
    this.registers = withNewStack(passed);
  }

  private run(index: number, instruction: Instruction, next: number): void {
    const { registers } = this;
    const { code, dst, src, offset } = instruction;
    const kind = classOf(code);
    if (kind === bpf.BPF_ALU || kind === bpf.BPF_ALU64) {
      const value = this.computed(index, instruction);
      const keepsPointer =
        kind === bpf.BPF_ALU64 &&
        [bpf.BPF_MOV, bpf.BPF_ADD, bpf.BPF_SUB].includes(operationOf(code));
      const before = operationOf(code) === bpf.BPF_MOV ? value : registers[dst];
      registers[dst] = value && {
        ...value,
        spoiltAt: before?.spoiltAt ?? (keepsPointer ? undefined : index),
      };
    } else if (kind === bpf.BPF_LDX) {
      const { stack, root: base } = registers[src] ?? {};
      const isFromData =
        base?.born !== undefined && this.instruction(base.born).code === LOAD_IMM64;
      const at = (stack?.offset ?? 0) + offset;
      const isUnset = !!stack && at < stack.use.lowestGiven && !stack.use.written.has(at >> 3);
      registers[dst] = stack?.slots.get(at) ?? {
        root: { born: index, isUnset, isFromContext: base === this.context, isFromData },
      };
    } else if (kind === bpf.BPF_ST || (kind === bpf.BPF_STX && !isAtomic(instruction))) {
      const stack = registers[dst]?.stack;
      const stored = kind === bpf.BPF_STX ? registers[src] : undefined;
      stack?.use.written.add((stack.offset + offset) >> 3);
      // A constant is mostly the first value of what a helper then fills.
      if (stored && stored.sort !== "constant") stack?.slots.set(stack.offset + offset, stored);
      else stack?.slots.delete(stack.offset + offset);
    } else if (code === LOAD_IMM64) {
      registers[dst] = { root: { born: index }, sort: src === 0 ? "constant" : "pointer" };
    } else if (code === EXIT) {
      this.registers = this.callers.pop()?.registers ?? [];
      this.registers[0] = registers[0];
    } else if (isComparison(instruction)) {
      this.branch = index;
      const sides = [registers[dst], code & bpf.BPF_X ? registers[src] : undefined];
      for (const [side, value] of sides.entries()) {
        if (value)
          Object.assign(value.root, {
            compared: index,
            comparedAs: value,
            comparedWith: sides[1 - side],
          });
      }
      const tested = registers[dst];
      const isWhole = tested && tested.sort !== "number" && !tested.index;
      if (isWhole && findsZero(instruction, next !== index + 1)) tested.root.isZero = true;
    } else {
      for (const [number, it] of code === CALL
        ? registers.slice(1, FIRST_SAVED_REGISTER).entries()
        : []) {
        if (it && number < 2)
          it.root.passedTo = [...(it.root.passedTo ?? []).slice(-MOST_CALLS), index];
        if (it?.stack)
          it.stack.use.lowestGiven = Math.min(it.stack.use.lowestGiven, it.stack.offset);
      }
      const filled = code === CALL && src === 0 && filledBy(instruction.imm, registers);
      if (filled) filled.slots.delete(filled.offset);
      if (code === CALL) registers.fill(undefined, 1, FIRST_SAVED_REGISTER);
      for (const written of numbersOf(effectsOf(instruction).writes))
        registers[written] = { root: { born: index } };
    }
  }

  private computed(index: number, { code, dst, src, imm }: Instruction): TracedValue | undefined {
    const operation = operationOf(code);
    const hasOperand = code & bpf.BPF_X && operation !== bpf.BPF_END;
    const left = this.registers[dst];
    const right: TracedValue | undefined = hasOperand
      ? this.registers[src]
      : { root: { born: index }, sort: "constant" };
    if (operation === bpf.BPF_MOV) return right;
    if (!left || !right) return { root: { born: index } };
    if (operation !== bpf.BPF_ADD && operation !== bpf.BPF_SUB)
      return { root: (left.sort === "constant" ? right : left).root, sort: "number" };
    if (right.sort === "constant") {
      const { stack } = left;
      const isKnown = stack && !hasOperand && operation === bpf.BPF_ADD;
      return { ...left, stack: isKnown ? { ...stack, offset: stack.offset + imm } : undefined };
    }
    if (left.sort === "constant") return { ...right, stack: undefined };
    if (this.isPointer(left) && this.isPointer(right))
      return {
        root: { born: index, isOfPointers: true },
        sort: "number",
        isDifference: operation === bpf.BPF_SUB,
      };
    const isSwapped =
      (this.isPointer(right) && !this.isPointer(left)) ||
      (left.sort === "number" && right.sort !== "number");
    const [base, added] = isSwapped ? [right, left] : [left, right];
    return {
      root: base.root,
      sort: base.sort,
      index: added.root,
      isDifference: operation === bpf.BPF_SUB,
    };
  }
}

/** The place on the stack into which a helper copies. */
function filledBy(helper: number, registers: Registers): Stack | undefined {
  return /^(probe_read|copy_from_user)/.test(bpf.bpf_func_id_names[helper] ?? "")
    ? registers[1]?.stack
    : undefined;
}

function findsZero({ code, imm }: Instruction, hasJumped: boolean): boolean {
  const equal = hasJumped ? bpf.BPF_JEQ : bpf.BPF_JNE;
  return !(code & bpf.BPF_X) && imm === 0 && operationOf(code) === equal;
}

function withNewStack(registers: Registers): Registers {
  const stack = {
    slots: new Map(),
    use: { written: new Set<number>(), lowestGiven: 0 },
    offset: 0,
  };
  registers[FRAME_POINTER] = { root: { born: undefined, isStack: true }, sort: "pointer", stack };
  return registers;
}
