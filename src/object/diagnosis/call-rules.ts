// What helpers, kfuncs, callbacks and global functions ask of their callers.

import { classOf } from "../../insn/disassemble";
import { EXIT } from "../../insn/effects";
import { CALL } from "../../insn/instruction";
import { BPF_LD, bpf_map_type_names } from "../../uapi/bpf";
import { NEEDS_SLEEP } from "./flow-rules";
import { STACK_FOR_CALLER } from "./pointer-rules";
import { type Evidence, type Finding, helperAt, offender, plain, type Rule } from "./rule";

const NEEDS_CONTAINS = "Each list or tree in the object needs __contains(STRUCT, MEMBER).";

function unsetRegister({ trace, log }: Evidence, register = ""): Finding {
  if (register === "0" && log.includes("the caller cannot read the stack pointer in R0"))
    return STACK_FOR_CALLER;
  const code = trace.last === undefined ? 0 : trace.instruction(trace.last).code;
  const found = (message: string, hint: string): Finding => ({
    kind: "unset_value",
    message,
    hint,
  });
  const call = trace.path.slice(0, -1).findLast((it) => trace.instruction(it).code === CALL);
  if (register === "0" && helperAt(trace, call) === "bpf_tail_call")
    return found(
      "bpf_tail_call has no result",
      "Return a value of your own after it, for when the jump fails.",
    );
  if (register === "0" && code === EXIT)
    return found("the function ends without a result", "Return a value on every path.");
  if (register === "6" && classOf(code) === BPF_LD)
    return found(
      "a load from skb[...] takes the context from r6, which is not set",
      "Read the bytes with bpf_skb_load_bytes.",
    );
  const what =
    code === CALL
      ? `argument ${register} of ${helperAt(trace, trace.last) ?? "the call"}`
      : `the value in r${register}`;
  const always =
    "Give each variable a value on every path, and call each function with all its arguments";
  return found(
    `${what} has not been set on this path`,
    call === undefined
      ? `${always}; a program gets only its context, so read the rest from that, as BPF_KPROBE and BPF_PROG do.`
      : `${always}.`,
  );
}

/** The first rule that fits decides. */
export const CALL_RULES: readonly Rule[] = [
  { pattern: /R(\d) !read_ok/, explain: unsetRegister },
  {
    pattern:
      /(?:R(\d) )?invalid zero-sized read|invalid access to [\w ]+, .*size=0\b|invalid (?:indirect access to )?stack .*size=0\b/,
    explain({ trace }, register) {
      const helper = helperAt(trace, trace.last);
      if (/^bpf_map_(lookup|update|delete)_elem/.test(helper ?? ""))
        return {
          kind: "argument",
          message: `${helper} takes a key, and this map has none`,
          hint: "A queue or a stack takes bpf_map_push_elem and bpf_map_pop_elem, and a ring buffer bpf_ringbuf_output; for keys, use a hash or an array.",
        };
      const length = trace.value(Number(register));
      const isFixed = length?.sort === "constant";
      return {
        kind: "argument",
        message: `the length for ${helper ?? "the call"} ${isFixed ? "is zero on this path" : "may be zero"}`,
        origin: [length?.root.born, "the length comes from here"],
        hint: isFixed
          ? "Pass the size of the buffer, or leave the call out where there is nothing to copy."
          : "Keep the length in a variable of 64 bits. Just before the call, put barrier_var on it, so that the compiler tests that very register, and then leave if it is less than 1.",
      };
    },
  },
  {
    pattern: /is not a (known constant|const\b)|must be a known constant/,
    explain: ({ trace }) => ({
      kind: "argument",
      message: "the size must be known when the program is loaded",
      hint: `Pass a constant size${helperAt(trace, trace.last) === "bpf_ringbuf_reserve" ? "; for a record of variable size, use bpf_ringbuf_reserve_dynptr or bpf_ringbuf_output" : ""}.`,
    }),
  },
  {
    pattern: /cannot pass map_type (\d+) into func (\w+)/,
    explain: (_, type, helper) => ({
      kind: "argument",
      message: `${helper} does not take a map of the type ${bpf_map_type_names[Number(type)] ?? type}`,
      hint: `Give the map the type that ${helper} is for, or use a helper for the type that it has.`,
    }),
  },
  {
    pattern: /R\d must have zero offset when passed to release func/,
    explain: (evidence) => ({
      kind: "argument",
      message: `${helperAt(evidence.trace, evidence.trace.last) ?? "the function"} is given an address inside the object`,
      origin: [offender(evidence)?.root.born, "the object comes from here"],
      hint: "Pass the pointer as it was given, which is at its start, and not the address of a member.",
    }),
  },
  plain(
    /Invalid format string/,
    "argument",
    "the kernel does not take this format, or it has more conversions than values",
    "Give each conversion a value, and use only %d, %i, %u, %x, their forms with l and ll, %c, %s and %p; there is no floating point.",
  ),
];

/** A complaint about a global function's argument starts as any other does. */
export const GLOBAL_RULES: readonly Rule[] = [
  {
    pattern:
      /Caller passes invalid args into func#\d+ \('(\w+)'\)|Global function (\w+)\(\) (?:doesn't return scalar|return value not|has unsupported return type)|in (\w+)\(\) is not supported yet/,
    explain: ({ complaint }, passed, returned, declared) => ({
      kind: "global_function",
      message: `${passed ?? returned ?? declared} is global, so it is verified by its prototype alone, and ${returned ? "must return a number" : "an argument does not fit that"}`,
      hint: returned
        ? "Make the function static, or return a number from it."
        : complaint.includes("size cannot be determined")
          ? "Make the function static, or give the parameter a whole type in place of void *: the context's struct, or that of the data; for packet pointers, pass the context."
          : "Make the function static, or pass the context unchanged, to a parameter with __arg_ctx, and memory as large as each parameter's type; the compiler leaves out an argument that the function never uses.",
    }),
  },
];

/** What must hold of dynptrs, iterators, timers, locks and critical sections. */
export const STATE_RULES: readonly Rule[] = [
  {
    pattern: /function calls are not allowed while holding a lock|Locking two bpf_spin_locks/,
    explain: ({ trace }) =>
      helperAt(trace, trace.last) === "bpf_spin_lock"
        ? {
            kind: "lock",
            message: "a second lock is taken while one is held",
            hint: "Unlock the first before you take the second.",
          }
        : {
            kind: "lock",
            message: "a function is called while the lock is held",
            hint: "Make the call before bpf_spin_lock or after bpf_spin_unlock.",
          },
  },
  plain(
    /cannot overwrite referenced dynptr|Dynptr has to be an uninitialized dynptr/,
    "dynptr",
    "the dynptr still holds a record",
    "Submit or discard the record before the variable is used again.",
  ),
  {
    pattern:
      /Expected a dynptr of type ringbuf|is an unacquired reference|expects referenced PTR_TO_BTF_ID|must be referenced when passed to release|reference has not been acquired before/,
    explain: ({ trace }) =>
      helperAt(trace, trace.last)?.endsWith("_dynptr")
        ? {
            kind: "dynptr",
            message: "this dynptr is not a record of a ring buffer",
            hint: "Submit or discard only one that bpf_ringbuf_reserve_dynptr has made, and only once; the others need no release.",
          }
        : {
            kind: "argument",
            message: "the program holds no reference to this object",
            hint: "Release only what a lookup or a call that acquires has given.",
          },
  },
  plain(
    /CONST_PTR_TO_DYNPTR cannot be released|cannot release unowned const bpf_dynptr/,
    "dynptr",
    "the dynptr is only lent to this function",
    "Leave the release to its owner: for a sample of a user ring buffer, the kernel releases it.",
  ),
  {
    pattern: /has to have BTF in order to use bpf_(timer|spin_lock)/,
    explain(_, type) {
      const kind = type === "timer" ? "timer" : "lock";
      return {
        kind,
        message: `the kernel has not taken this map's types, so it knows of no ${kind} in it`,
        hint: `Keep the ${kind} in a hash or an array, which is declared with __type and compiled with -g; ${kind === "lock" ? "an LRU or" : "a"} per-CPU map takes none. ${NEEDS_CONTAINS}`,
      };
    },
  },
  plain(
    /expected prog array map for tail call/,
    "argument",
    "bpf_tail_call does not take a map of this type",
    "Give the map the type BPF_MAP_TYPE_PROG_ARRAY.",
  ),
  {
    pattern: /map '(\S+)' has no valid bpf_(timer|spin_lock)/,
    explain: (_, map, type) => ({
      kind: type === "timer" ? "timer" : "lock",
      message: `the kernel finds no bpf_${type} that it can use in the value of map '${map}'`,
      hint: `The value needs exactly one member of type struct bpf_${type}, and a map's type needs __type. ${NEEDS_CONTAINS}`,
    }),
  },
  plain(
    /has no valid kptr|kptr isn't referenced kptr|doesn't point to kptr/,
    "argument",
    "bpf_kptr_xchg is not given a place that can hold a reference",
    "Declare the pointer with __kptr, and not __kptr_untrusted, and pass its address.",
  ),
  plain(
    /store to referenced kptr disallowed/,
    "argument",
    "a pointer with __kptr may not be assigned to",
    "Exchange it with bpf_kptr_xchg, and release what that gives back.",
  ),
  {
    pattern: /off -?\d+ doesn't point to 'struct bpf_(timer|spin_lock)'/,
    explain: (_, type) => ({
      kind: type === "timer" ? "timer" : "lock",
      message: `the address is not that of the value's bpf_${type}`,
      hint: "Pass the address of that very member.",
    }),
  },
  plain(
    /expected an initialized iter_|expected uninitialized iter_/,
    "iterator",
    "the iterator is used before it is made or after it is destroyed, or is made twice",
    "Call its new, next and destroy in that order, as bpf_for_each does.",
  ),

  plain(
    /tracing progs cannot use bpf_timer/,
    "timer",
    "this type of program may not use a map that has a timer",
    "Use the timer from a tc, XDP, fentry or tp_btf program.",
  ),
  plain(
    /timer pointer in R1 map_uid=\d+ doesn't match|[tT]imer.* doesn't match map pointer/,
    "timer",
    "the timer is in another map than the one that is passed",
    "Pass bpf_timer_init the map that the timer's value was looked up in.",
  ),
  plain(
    /bpf_timer cannot be accessed directly/,
    "timer",
    "the access overlaps the timer in the value",
    "Read and write the other members one by one, and leave the timer to its helpers.",
  ),
  plain(
    /bpf_spin_lock cannot be accessed directly/,
    "lock",
    "the access overlaps the lock in the value",
    "Read and write the other members one by one, and leave the lock to its helpers.",
  ),
  plain(
    /without taking a lock|unlock of different lock/,
    "lock",
    "this lock is not held here",
    "Unlock it through the pointer that locked it, and only on the paths that did.",
  ),
  plain(
    /progs cannot use bpf_spin_lock/,
    "lock",
    "this type of program may not use a map that has a lock",
    "Use atomic operations or a per-CPU map in place of the lock.",
  ),
  plain(
    /bpf_spin_lock at off=\d+ must be held/,
    "lock",
    "the list or the tree is used without its lock",
    "Make the call between bpf_spin_lock and bpf_spin_unlock on the lock beside it.",
  ),

  plain(
    /requires RCU critical section|expected an RCU CS|needs bpf_rcu_read_lock/,
    "untrusted_pointer",
    "this needs an RCU critical section",
    "Put it between bpf_rcu_read_lock and bpf_rcu_read_unlock.",
  ),

  plain(
    /sleepable (helper|global function) .* in (non-preemptible|rcu|IRQ)|is sleepable within/,
    "sleepable",
    "a call that may sleep is made within a critical section",
    "Make the call before the section begins, or after it ends.",
  ),
  plain(
    /program must be sleepable|helper call might sleep in a non-sleepable|sleepable (helper|global function) .* in non-sleepable/,
    "sleepable",
    "the call may sleep, and the program is not sleepable",
    NEEDS_SLEEP,
  ),
  plain(
    /Sleepable programs can only use (array|preallocated)/,
    "sleepable",
    "this kernel does not let a sleepable program use one of its maps",
    "Use a hash or an array that is preallocated, and for events a ring buffer (Linux 5.12); or take the .s from the section's name.",
  ),
  plain(
    /\w+ is not sleepable|programs can be sleepable|cannot be sleepable|non-faultable tracepoint/,
    "sleepable",
    "a program on this hook may not sleep",
    "Take the .s from the section's name.",
  ),

  plain(
    /\w+\(\) is not modifiable/,
    "return_value",
    "this kernel does not let a program change the result of that function",
    "Use fmod_ret on a security_ function or an lsm program to refuse the call, or fexit to watch it; any other function needs ALLOW_ERROR_INJECTION and CONFIG_FUNCTION_ERROR_INJECTION.",
  ),

  plain(
    /callback function not static/,
    "callback",
    "a callback may not be a global function",
    "Declare the callback static.",
  ),
  plain(
    /cannot tail call within callback|cannot be called from callback|within callback|callback unexpected regs/,
    "callback",
    "a callback may not do this",
    "Note it in the callback's context, and do it once the helper has returned.",
  ),
  {
    pattern: /missing btf func_info/,
    explain: ({ program }) => ({
      kind: "callback",
      message: "a callback needs the types of the object's functions",
      hint:
        program.funcInfo.length > 0
          ? `The kernel has refused the object's BTF, so mend what the warning about that names. ${NEEDS_CONTAINS}`
          : "Compile with -g, and keep the sections .BTF and .BTF.ext.",
    }),
  },
];
