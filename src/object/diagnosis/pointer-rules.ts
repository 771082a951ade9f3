// Pointers that may be NULL, and numbers in the place of pointers.

import { classOf, operationOf } from "../../insn/disassemble";
import { CALL, type Instruction } from "../../insn/instruction";
import { CONTEXT_STRUCTS } from "../../relocate/context-arguments";
import { INSTEAD_OF_POINTERS, looksUnoptimised } from "../../spec/warnings";
import {
  BPF_ALU,
  BPF_ALU64,
  BPF_LDX,
  BPF_LSH,
  BPF_PSEUDO_CALL,
  BPF_XOR,
  bpf_prog_type_names,
} from "../../uapi/bpf";
import { type Evidence, type Finding, helperAt, offender, plain, type Rule } from "./rule";
import type { Trace } from "./trace";

const CHANGES_PACKET =
  /^bpf_(xdp_(adjust_|pull_data)|skb_(store_bytes|pull_data|change_(proto|head|tail)|adjust_room|vlan_)|l[34]_csum_replace|clone_redirect|msg_p\w+_data|dynptr_write)/;
const RELEASES =
  /^bpf_(ringbuf_(submit|discard)|\w+_(release|put)|put_\w+|\w*obj_drop\w*|kptr_xchg|list_push\w+|rbtree_add\w*)$/;

const HAS_TYPED_ARGUMENTS = /^(tracing|lsm|struct_ops)/;
const ONLY_OFFSETS = "Keep it in a variable of 64 bits, and only add or subtract a bounded offset.";

/** What gives a pointer, what ends it, and how to get another. */
const BORROWED: readonly (readonly [source: RegExp, end: RegExp, hint: string])[] = [
  [
    /^bpf_dynptr_(data|slice)/,
    /^bpf_ringbuf_\w+_dynptr$/,
    "Finish with the slice before the record is submitted or discarded.",
  ],
  [
    /^bpf_dynptr_(data|slice)/,
    CHANGES_PACKET,
    "After the call, get the slice again, and check it for NULL.",
  ],
  [
    /^bpf_iter_\w+_next$/,
    /^bpf_iter_\w+_destroy$/,
    "Copy what you need from the element within the loop.",
  ],
  [
    /^bpf_(sk_fullsock|tcp_sock|skc_to_)/,
    /^bpf_sk_release$/,
    "Finish with the pointer before the call of bpf_sk_release.",
  ],
  [
    /^bpf_(rbtree_(first|root|left|right)|list_(front|back))/,
    /^bpf_spin_unlock$/,
    "Finish with the node while the lock is held.",
  ],
];

/** The verifier makes a number of a pointer that has been released, or whose memory may have moved. */
export function formerPointer(evidence: Evidence, value = offender(evidence)): Finding | undefined {
  const { trace } = evidence;
  const { born, isFromContext, passedTo = [] } = value?.root ?? {};
  const [source = "", since] = [
    helperAt(trace, born),
    trace.path.slice(trace.path.lastIndexOf(born ?? -1), -1),
  ];
  const first = (calls: readonly number[], names: RegExp): number | undefined =>
    calls.find((it) => names.test(helperAt(trace, it) ?? ""));
  const found = (call: number, message: string, note: string, hint: string): Finding => ({
    kind: "not_a_pointer",
    message,
    origin: [call, note],
    hint,
  });

  const release = source ? first(passedTo, RELEASES) : undefined;
  const taker = helperAt(trace, release)?.replace(/_impl$/, "");
  if (release !== undefined)
    return found(
      release,
      `the pointer is used after ${taker}`,
      "it was released here",
      `Finish with the pointer before the call of ${taker}.`,
    );
  for (const [gives, ends, hint] of BORROWED) {
    const call = gives.test(source) ? first(since, ends) : undefined;
    if (call !== undefined)
      return found(
        call,
        `the result of ${source} is used after ${helperAt(trace, call)}`,
        "it became invalid here",
        hint,
      );
  }
  if (!value || !trace.isPointer(value) || value.isDifference) return undefined;
  // What a global function or the target of a tail call does is not on the path.
  const unseen = since.findLast(
    (it, step) =>
      helperAt(trace, it) === "bpf_tail_call" ||
      (isSubprogramCall(trace.instruction(it)) && (since[step + 1] ?? trace.last) === it + 1),
  );
  const known = first(since, CHANGES_PACKET);
  const move = isFromContext
    ? (known ?? (value.spoiltAt === undefined ? unseen : undefined))
    : undefined;
  return move === undefined
    ? undefined
    : found(
        move,
        `the pointer was read from the context before ${helperAt(trace, move) ?? "a call of a global function"}, which may move the packet`,
        "packet pointers became invalid here",
        "After the call, read data and data_end from the context again, and repeat the bounds check.",
      );
}

function isSubprogramCall({ code, src }: Instruction): boolean {
  return code === CALL && src === BPF_PSEUDO_CALL;
}

/** Whether the program is given the kernel's addresses as numbers. */
export function readsKernel({ program }: Evidence): boolean {
  return /^(kprobe|tracepoint|raw_tracepoint|perf_event|tracing|lsm|struct_ops)/.test(
    bpf_prog_type_names[program.type] ?? "",
  );
}

export function nullResult(evidence: Evidence): Finding | undefined {
  const value = offender(evidence);
  const source = helperAt(evidence.trace, value?.root.born);
  return source && value?.root.isZero && evidence.trace.isPointer(value)
    ? {
        kind: "null_check",
        message: `the result of ${source} is NULL on this path`,
        origin: [value.root.compared, "it was found to be NULL here"],
        hint: "Where the pointer is NULL, leave, or get it again and check that result too.",
      }
    : undefined;
}

export function spoiltPointer(evidence: Evidence): Finding | undefined {
  const value = offender(evidence);
  if (value?.root.isOfPointers)
    return {
      kind: "not_a_pointer",
      message: "the sum or the difference of two pointers is a number, and no address",
      origin: [value.root.born, "it is worked out here"],
      hint: "Add only a number to a pointer, and use a pointer that is already right as it is.",
    };
  return value?.spoiltAt !== undefined && evidence.trace.isPointer(value)
    ? {
        kind: "not_a_pointer",
        message: "the pointer became a number, by a cut to 32 bits or an operation on its bits",
        origin: [value.spoiltAt, "it became a number here"],
        hint: ONLY_OFFSETS,
      }
    : undefined;
}

export function pointerFromData(evidence: Evidence): Finding | undefined {
  const root = offender(evidence)?.root;
  return root?.isFromData && evidence.warnings.some((it) => it.endsWith(INSTEAD_OF_POINTERS))
    ? {
        kind: "not_a_pointer",
        message: "a pointer that a global variable starts with points nowhere",
        origin: [root.born, "it is read here"],
        hint: `${INSTEAD_OF_POINTERS}.`,
      }
    : undefined;
}

export function uncheckedPointer(evidence: Evidence): Finding {
  const born = offender(evidence)?.root.born;
  const { trace } = evidence;
  const helper = helperAt(trace, born);
  const mayBeSecond =
    (!helper && born !== undefined) ||
    (!!helper && trace.path.some((it) => it !== born && helperAt(trace, it) === helper));
  return {
    kind: "null_check",
    message: `${helper ? `the result of ${helper}` : "the pointer"} may be NULL here`,
    origin: [born, "the pointer comes from here"],
    hint: `Compare the pointer with NULL, and use it only where it is not.${mayBeSecond ? ` Keep it in a variable, since each ${helper ? "call" : "read from memory"} gives one that is not checked.` : ""}`,
  };
}

/** Why the verifier has a number where an instruction reads or writes through a pointer. */
export function numberForPointer(evidence: Evidence): Finding {
  const { trace, program } = evidence;
  const { root, sort } = offender(evidence) ?? {};
  const { born, isUnset, isFromContext } = root ?? {};
  const code = trace.last === undefined ? 0 : trace.instruction(trace.last).code;
  const found = (message: string, hint: string): Finding => ({
    kind: "not_a_pointer",
    message,
    origin: [born, "the value comes from here"],
    hint,
  });

  const former = formerPointer(evidence);
  if (former) return former;
  if (looksUnoptimised(program.spec))
    return found(
      "to the verifier, this address is only a number, in code that is not optimised",
      "Compile with -O2.",
    );
  const lost = nullResult(evidence) ?? spoiltPointer(evidence) ?? pointerFromData(evidence);
  if (lost) return lost;
  if (sort === "constant" || isUnset)
    return found(
      isUnset
        ? "the pointer has not been set on this path"
        : "on this path the pointer is NULL, or a constant offset from that",
      "Point it at a variable, a map value or the packet on every path that uses it, or leave on the paths where it points at nothing.",
    );
  const value = offender(evidence);
  if (value && trace.isPointer(value) && !value.isDifference)
    return found(
      "the pointer has become invalid",
      "Finish with it before the call or the unlock that ends what it points to, or get it again afterwards.",
    );
  if (root?.isParameter)
    return found(
      "a global function is verified by its prototype alone, where this parameter is a number",
      "Make the function static, or declare the parameter as a pointer to its struct.",
    );
  const message = "to the verifier, this address is only a number";
  if (isFromContext && !readsKernel(evidence)) {
    const struct = CONTEXT_STRUCTS[bpf_prog_type_names[program.type] ?? ""];
    return found(
      `what a program in section '${program.spec.section}' has at this place of its context is a number`,
      `Use only its pointers, such as data, as addresses; if this is one, see that the context is declared as ${struct ? `struct ${struct}` : "this type of program has it"}.`,
    );
  }
  if (isFromContext && HAS_TYPED_ARGUMENTS.test(bpf_prog_type_names[program.type] ?? ""))
    return found(
      "in this kernel, that argument of the target is no pointer to a struct",
      "If 'tsbpf btf dump' shows another pointer at that place of the target, such as a char *, copy from it with bpf_probe_read_user where it is the user's, and else with bpf_probe_read_kernel. If it shows a number, declare all the arguments, in its order.",
    );
  if (classOf(code) !== BPF_LDX)
    return found(
      message,
      "Write only through a pointer to the stack, a global variable, a map value, a record or the packet; one that was kept in memory is a number when it is read back.",
    );
  if (!readsKernel(evidence))
    return found(
      message,
      "Read through a pointer that the context, a map or a helper has just given; one that was kept in a map, a global variable or a global function's argument is a number when it is read back, so keep an offset.",
    );
  return found(
    message,
    "Read kernel memory with BPF_CORE_READ or bpf_probe_read_kernel, and user memory with bpf_probe_read_user.",
  );
}

/** Whether the last instruction, or one just before it, inverts a pointer. */
function hasComplement(trace: Trace): boolean {
  return trace.path.slice(-3).some((index) => {
    const { code, dst, imm } = trace.instruction(index);
    const value = trace.value(dst);
    const inverts = (code & ~BPF_ALU64) === BPF_XOR && imm === -1;
    return inverts && !!value && trace.isPointer(value);
  });
}

const COMPLEMENT: Finding = {
  kind: "not_a_pointer",
  message: "a pointer's bits are inverted, as the compiler does to work out `end - start - 1`",
  hint: "Keep the difference of the two pointers in a variable, put barrier_var on that, and only then subtract from it.",
};

export const STACK_FOR_CALLER: Finding = {
  kind: "not_a_pointer",
  message: "a function may not hand its caller an address on the stack",
  hint: "Let the caller declare the variable and pass its address, and return only a number.",
};

/** The first rule that fits decides. */
export const POINTER_RULES: readonly Rule[] = [
  {
    pattern: /invalid mem access '\w+_or_null\w*'|on \w+_or_null\w* prohibited/,
    explain(evidence) {
      const { trace } = evidence;
      const { code } = trace.instruction(trace.last ?? 0);
      const isCut =
        classOf(code) === BPF_ALU || (classOf(code) === BPF_ALU64 && operationOf(code) === BPF_LSH);
      return isCut
        ? {
            kind: "not_a_pointer",
            message: "the pointer is cut to 32 bits, or used as a number",
            origin: [offender(evidence)?.root.born, "the pointer comes from here"],
            hint: "Declare the variable as a pointer, and so the result of any function that hands it on; check it for NULL, and put a * before it for the value.",
          }
        : uncheckedPointer(evidence);
    },
  },
  // The address of an atomic operation is first checked for its alignment, which a number never has.
  {
    pattern: /invalid mem access '(?:scalar|inv)'|misaligned access off \(0x0; 0xf{16}\)/,
    explain: numberForPointer,
  },
  {
    pattern: /pointer arithmetic on (pkt_end|PTR_TO_PACKET_END) prohibited/,
    explain({ trace }) {
      if (hasComplement(trace)) return COMPLEMENT;
      const { code } = trace.instruction(trace.last ?? 0);
      const isCut = classOf(code) === BPF_ALU || operationOf(code) === BPF_LSH;
      return {
        kind: "not_a_pointer",
        message: "data_end may only be compared, or have data subtracted from it",
        hint: isCut
          ? "Keep data and data_end as pointers, with a cast through long and never int, and compare those."
          : "Add the offset to data, and compare that sum with data_end.",
      };
    },
  },
  plain(
    /only read from bpf_\w+ is supported|invalid mem access 'map_ptr'|pointer arithmetic on map_ptr/,
    "not_a_pointer",
    "the map itself is used as if it were its value",
    "Get the value with bpf_map_lookup_elem, and use that pointer.",
  ),
  {
    pattern:
      /bitwise operator \S+ on pointer|32-bit pointer arithmetic prohibited|pointer arithmetic with \S+ operator prohibited/,
    explain: ({ trace }) =>
      hasComplement(trace)
        ? COMPLEMENT
        : {
            kind: "not_a_pointer",
            message: "a pointer may only have an offset added or subtracted, in 64 bits",
            hint: ONLY_OFFSETS,
          },
  },
  {
    pattern:
      /cannot return stack pointer|cannot spill pointers to stack into stack frame of the caller/,
    explain: () => STACK_FOR_CALLER,
  },
  plain(
    /same insn cannot be used with different pointers/,
    "not_a_pointer",
    "one instruction gets pointers of different kinds, such as the context on one path and a map value on another",
    "Read through each pointer in a branch of its own, with barrier_var on each result so that the compiler keeps them apart.",
  ),
  {
    pattern: /write into map forbidden|cannot write into (\w+)|only read is supported/,
    explain(evidence, what) {
      const born = offender(evidence)?.root.born;
      const hint =
        helperAt(evidence.trace, born) === "bpf_dynptr_slice"
          ? "Get the slice with bpf_dynptr_slice_rdwr, or write with bpf_dynptr_write."
          : evidence.complaint.includes("only read is supported")
            ? "Leave the write out, or use a helper or a kfunc for it; only a struct_ops program may write some members of the kernel's structs."
            : what === "packet"
              ? "Change the packet from a type of program that may, such as tc or XDP."
              : "Write to a variable that is not const, or to a map that programs may write; most of the kernel's own structs change only through helpers.";
      return {
        kind: "read_only",
        message: "this program may only read that memory",
        origin: [born, "the pointer comes from here"],
        hint,
      };
    },
  },
  plain(
    /invalid mem access 'dynptr_ptr'/,
    "dynptr",
    "a dynptr is used as if it were its data",
    "Read it with bpf_dynptr_read, or get a pointer from bpf_dynptr_data.",
  ),
];
