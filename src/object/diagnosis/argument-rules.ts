// An argument of the wrong kind. What the callee wants decides the hint, since a value can be wrong in many ways.

import { looksUnoptimised } from "../../spec/warnings";
import {
  formerPointer,
  nullResult,
  numberForPointer,
  pointerFromData,
  readsKernel,
  spoiltPointer,
  uncheckedPointer,
} from "./pointer-rules";
import { argumentNumber, type Evidence, type Finding, helperAt, offender, type Rule } from "./rule";

interface Parameter {
  readonly kind: Finding["kind"];
  /** What the argument must be. */
  readonly what: string;
  readonly hint: string;
  /** Matches `CALLEE NUMBER TYPES`. Only some complaints list the types that the verifier expects. */
  readonly pattern: RegExp;
}

const IN_MAP_VALUE =
  "Make it a member of a map's value, and pass its address in the value that a lookup gives.";
const TRUSTED_HINT =
  "Pass a pointer to that struct which is an argument of the program's target, or comes from bpf_get_current_task_btf or a kfunc that acquires; one that was reached through another needs bpf_rcu_read_lock, or a reference of its own, which the kernel offers only for some members. The rest can only be read, with BPF_CORE_READ.";

const MEMORY: Parameter = {
  pattern: /^\S+ \d .*\bfp\b/,
  kind: "argument",
  what: "memory that the helper may use",
  hint: "Copy the data to a variable on the stack, and pass the address of that.",
};

const KERNEL_STRUCT: Parameter = {
  pattern: /^\S+ \d (trusted_|rcu_)?ptr_/,
  kind: "untrusted_pointer",
  what: "a pointer to a struct of the kernel's that the verifier trusts",
  hint: TRUSTED_HINT,
};

const NUMBER: Parameter = {
  pattern: /^\S+ \d (scalar|inv)/,
  kind: "argument",
  what: "a number",
  hint: "Pass the value, and not its address.",
};

const ACQUIRED: Parameter = {
  pattern: /^bpf_(ringbuf_(submit|discard)|\w+_release|obj_drop\w*) 1/,
  kind: "argument",
  what: "what the program has reserved or acquired",
  hint: "Pass the very pointer that the call which reserves or acquires has given, and make no call where that is NULL. A record in a dynptr takes the helpers whose names end in _dynptr.",
};

const DYNPTR: Parameter = {
  pattern:
    /^bpf_(dynptr_(read 3|(write|data|slice\w*|size|adjust) 1)|ringbuf_(submit|discard)_dynptr 1)/,
  kind: "dynptr",
  what: "a dynptr that has been made",
  hint: "Pass the address of a dynptr on the stack, after the call that makes it and before the one that releases it; do not copy it.",
};

/** The first that fits decides. */
const PARAMETERS: readonly Parameter[] = [
  ACQUIRED,
  {
    pattern:
      /^\S+ \d map_ptr|^bpf_(map_\w+|ringbuf_(reserve\w*|output|query)|\w+_storage_\w+|redirect_map|for_each_map_elem|user_ringbuf_drain) 1|^bpf_(tail_call|perf_event_output|get_stackid|timer_init) 2/,
    kind: "argument",
    what: "a map",
    hint: `Pass the map itself, as &name, and declare it in SEC(".maps").`,
  },
  {
    pattern:
      /^\S+ \d ctx$|^bpf_(tail_call|perf_event_output|get_stack(id)?|l[34]_csum_replace|fib_lookup|skc?_lookup_\w+|(skb|xdp)_(?!output)\w+) 1 $/,
    kind: "argument",
    what: "the program's context",
    hint: "Pass the program's own argument, unchanged.",
  },
  NUMBER,
  {
    pattern: /^bpf_spin_(un)?lock /,
    kind: "lock",
    what: "a lock in a map's value or in a global variable",
    hint: IN_MAP_VALUE,
  },
  {
    pattern: /^bpf_timer_\w+ 1/,
    kind: "timer",
    what: "a timer in a map's value",
    hint: IN_MAP_VALUE,
  },
  DYNPTR,
  {
    pattern: /^bpf_((dynptr_from_mem|ringbuf_reserve_dynptr) 4|dynptr_from_(skb|xdp) 3)/,
    kind: "dynptr",
    what: "a place on the stack for the dynptr",
    hint: "Declare a struct bpf_dynptr in the function, and pass its address.",
  },
  {
    pattern: /^bpf_(strncmp|snprintf) 3/,
    kind: "argument",
    what: "a constant string",
    hint: "Pass a string literal, or a static const array.",
  },
  {
    pattern:
      /^bpf_(loop|for_each_map_elem|user_ringbuf_drain|timer_set_callback) 2|^bpf_find_vma 3/,
    kind: "callback",
    what: "a function",
    hint: "Pass the name of a static function.",
  },
  {
    pattern: /^bpf_(loop 3|for_each_map_elem 3|user_ringbuf_drain 3|find_vma 4)/,
    kind: "callback",
    what: "an address on the stack, or NULL",
    hint: "Put what the callback needs into a struct on the stack, and pass the address of that.",
  },
  {
    pattern: /^bpf_dynptr_from_mem 1/,
    kind: "argument",
    what: "a global variable or a map's value",
    hint: "Keep the data in one of those, and pass its address.",
  },
  {
    pattern: /^\S+ \d sock/,
    kind: "argument",
    what: "a socket",
    hint: "Pass one that the context has, as in skb->sk, or that a lookup has given; some helpers take only what bpf_sk_fullsock makes of it.",
  },
  MEMORY,
  KERNEL_STRUCT,
];

/** What the verifier's types of pointers are, in the words of C. */
const GIVEN: Readonly<Record<string, string>> = {
  ctx: "the context",
  fp: "an address on the stack",
  map_ptr: "a map",
  map_value: "a map's value or a global variable",
  pkt: "a pointer into the packet",
};

/** Whether the argument is the place on the stack where a pointer is kept. */
export function isAddressOfPointer(evidence: Evidence): boolean {
  const { stack } = offender(evidence) ?? {};
  const kept = stack?.slots.get(stack.offset);
  return !!kept && kept.spoiltAt === undefined && evidence.trace.isPointer(kept);
}

/** `given` and `expected` are the verifier's types, where it names them. */
function wrongArgument(
  evidence: Evidence,
  given: string | undefined,
  expected = "",
  otherwise?: Parameter,
): Finding {
  const { trace, complaint, program } = evidence;
  const callee = helperAt(trace, trace.last) ?? "the function";
  const number = argumentNumber(complaint);
  const value = offender(evidence);
  const wanted =
    PARAMETERS.find(({ pattern }) => pattern.test(`${callee} ${number} ${expected}`)) ?? otherwise;
  const isConstant = value?.sort === "constant" || !!value?.root.isZero;
  const isNumber = /^(scalar|inv)/.test(given ?? "") || isConstant;
  const found = (is: string | undefined, hint: string, kind = wanted?.kind): Finding => ({
    kind: kind ?? "argument",
    message: `${number ? `argument ${number}` : "an argument"} of ${callee} must be ${wanted?.what ?? "a pointer of its type"}${is ? `, and is ${is}` : ""}`,
    origin: [value?.root.born, "the argument comes from here"],
    hint,
  });

  const mayBeLost = isNumber || given === undefined;
  const lost =
    (mayBeLost ? formerPointer(evidence) : undefined) ??
    (isNumber ? (spoiltPointer(evidence) ?? pointerFromData(evidence)) : undefined);
  if (lost) return lost;
  if (isNumber && looksUnoptimised(program.spec) && !isConstant) return numberForPointer(evidence);
  const failed = wanted === ACQUIRED ? undefined : nullResult(evidence);
  if (failed) return failed;
  if (isNumber) {
    const is = isConstant ? "NULL or another constant" : "only a number";
    return wanted && wanted !== MEMORY
      ? found(is, wanted.hint)
      : found(
          is,
          addressHint(evidence, `${callee} ${number}`, wanted, isConstant),
          "not_a_pointer",
        );
  }
  const hint =
    wanted?.hint ??
    `Pass the kind of pointer that the prototype of ${callee} names, just as it was given.`;
  if (wanted !== MEMORY && wanted !== NUMBER && isAddressOfPointer(evidence))
    return found("the address of a pointer", `If you mean that pointer, leave out the &. ${hint}`);
  const is = GIVEN[given ?? ""];
  if (wanted === KERNEL_STRUCT && given === "ctx")
    return found(
      is,
      "Pass the member of the context, or the argument of the target, that has the struct which the prototype names.",
      "argument",
    );
  return found(is, hint);
}

function addressHint(
  evidence: Evidence,
  place: string,
  wanted: Parameter | undefined,
  isConstant: boolean,
): string {
  if (place === "bpf_map_update_elem 2" && isConstant)
    return "Pass the address of a key; a queue or a stack has none, and takes bpf_map_push_elem.";
  if (/^bpf_(probe_read\w*|copy_from_user) 1/.test(place))
    return "Pass first where the bytes are to go, as the address of a variable, and last where they come from.";
  if (place === "bpf_trace_printk 1" && isConstant)
    return "Pass the format in an array of char, or call bpf_printk with a literal.";
  if (!wanted)
    return "Pass what the prototype names: for a key, a value or a buffer, the address of a variable that holds it.";
  const copied = readsKernel(evidence)
    ? "kernel or user memory must first be copied into one, with bpf_probe_read_kernel or bpf_probe_read_user"
    : "a pointer that was kept in a map is a number when it is read back";
  return `Pass the address of a variable, and not its value${isConstant ? "" : `; ${copied}`}.`;
}

/** The first rule that fits decides. */
export const ARGUMENT_RULES: readonly Rule[] = [
  {
    pattern: /type=\w+_or_null\w* expected|Possibly NULL pointer/,
    explain(evidence) {
      const { root, sort } = offender(evidence) ?? {};
      return sort === "constant" || root?.isZero
        ? wrongArgument(evidence, "scalar")
        : uncheckedPointer(evidence);
    },
  },
  {
    pattern: /R\d type=(\w+) expected=([\w, ]+)/,
    explain: (evidence, given, expected) => wrongArgument(evidence, given, expected),
  },
  {
    pattern: /(?:helper|function) access to the packet is not allowed/,
    explain(evidence) {
      const { trace } = evidence;
      const number = [1, 2, 3, 4, 5].find((it) => {
        const value = trace.value(it);
        return value?.root.isFromContext && trace.isPointer(value);
      });
      const appends = helperAt(trace, trace.last) === "bpf_perf_event_output";
      return wrongArgument({ ...evidence, complaint: number ? `R${number}` : "" }, "pkt", "", {
        ...MEMORY,
        hint: `Copy the bytes to the stack or to a map's value, and pass that${appends ? "; or put their number into the upper 32 bits of the flags, which appends the packet to the record" : ""}.`,
      });
    },
  },
  {
    pattern: /R\d does not point to a readonly map/,
    explain: (evidence) => wrongArgument(evidence, undefined),
  },
  {
    pattern: /Unsupported reg type (\w+) for bpf_dynptr_from_mem/,
    explain: (evidence, given) => wrongArgument({ ...evidence, complaint: "R1" }, given),
  },
  {
    pattern:
      /Expected an initialized dynptr|expected pointer to stack or (const struct bpf_)?dynptr/,
    explain: (evidence) => wrongArgument(evidence, undefined, "", DYNPTR),
  },
  {
    pattern:
      /must be referenced or trusted|must be a rcu pointer|pointer type STRUCT \w+ must point to scalar|expected (?:referenced|pointer to btf)|is neither owning or non-owning ref/,
    explain: (evidence) =>
      wrongArgument(
        evidence,
        evidence.trace.isContext(offender(evidence)) ? "ctx" : undefined,
        "",
        KERNEL_STRUCT,
      ),
  },
  {
    pattern:
      /is of type (\w+) but (\w+) is expected|expected pointer to STRUCT (\w+) but R\d has a pointer to STRUCT (\w+)/,
    explain: ({ trace }, given, wanted, kfuncWants = wanted, kfuncGets = given) => ({
      kind: "argument",
      message: `${helperAt(trace, trace.last) ?? "the function"} takes a struct ${kfuncWants}, and is given a struct ${kfuncGets}`,
      hint: `Pass a pointer to a struct ${kfuncWants}; a cast does not change what the verifier knows.`,
    }),
  },
];
