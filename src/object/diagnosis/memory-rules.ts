import { classOf } from "../../insn/disassemble";
import { BPF_LDX } from "../../uapi/bpf";
import { type Evidence, type Finding, helperAt, type Rule } from "./rule";
import type { Root, TracedValue } from "./trace";

/** The value that the complaint is about: the register or argument that it names, or else the address. */
function offender({ complaint, trace }: Evidence): TracedValue | undefined {
  const named = /\bR(\d+)\b/.exec(complaint)?.[1];
  if (named !== undefined) return trace.value(Number(named));
  const argument = /\barg#?(\d)\b/.exec(complaint)?.[1];
  return argument === undefined ? trace.address : trace.value(Number(argument) + 1);
}

function boundOf(root: Root | undefined, noun: string): Finding["origin"] {
  if (!root) return undefined;
  return root.compared === undefined
    ? [root.born, `the ${noun} comes from here`]
    : [root.compared, `the ${noun} was last checked here`];
}

/** For an access past the end of something: the index or the length that takes it there, if there is one. */
function variablePart(evidence: Evidence): Finding["origin"] {
  const { trace } = evidence;
  const named = /\bR(\d)\b/.exec(evidence.complaint)?.[1];
  const index = offender(evidence)?.index;
  if (index || named === undefined || !helperAt(trace, trace.last)) return boundOf(index, "index");
  // A helper takes a buffer's length right after its address.
  const length = trace.value(Number(named) + 1);
  const isVariable =
    length?.sort === "number" || (length && !length.sort && length.root.compared !== undefined);
  return isVariable ? boundOf(length?.root, "length") : undefined;
}

function outside(kind: Finding["kind"], noun: string): Rule["explain"] {
  return (evidence, room, offset, size) => ({
    kind,
    message: `the access reaches bytes ${offset} to ${Number(offset) + Number(size) - 1} of ${noun} of ${room} bytes`,
    origin: variablePart(evidence) ?? [
      offender(evidence)?.root.born,
      "the pointer comes from here",
    ],
    hint: `Keep the offset plus the size of the access within ${room} bytes, by a tighter check or a larger type.`,
  });
}

const bytesText = (count: number): string => `${count} byte${count === 1 ? "" : "s"}`;

const CHANGES_PACKET =
  /^bpf_(xdp_adjust_|skb_(store_bytes|pull_data|change_(proto|head|tail)|adjust_room|vlan_)|l[34]_csum_replace|clone_redirect|msg_p\w+_data)/;

/** The verifier turns every packet pointer into a number at a helper that may move the packet. */
function stalePacketPointer(evidence: Evidence): Finding | undefined {
  const { trace } = evidence;
  const root = offender(evidence)?.root;
  if (!root?.isFromContext || root.born === undefined) return undefined;
  const since = trace.path.slice(trace.path.lastIndexOf(root.born));
  const call = since.find((it) => CHANGES_PACKET.test(helperAt(trace, it) ?? ""));
  if (call === undefined) return undefined;
  return {
    kind: "not_a_pointer",
    message: `the pointer was read from the context before ${helperAt(trace, call)}, which may move the packet`,
    origin: [call, "packet pointers became invalid here"],
    hint: "After the call, read data and data_end from the context again, and repeat the bounds check.",
  };
}

const RELEASES = /^bpf_(ringbuf_(submit|discard)|sk_release)$/;

/** The verifier also makes a number of a pointer that has been released, or found to be NULL. */
function formerPointer(evidence: Evidence): Finding | undefined {
  const { trace } = evidence;
  const { born, compared, isZero, passedTo } = offender(evidence)?.root ?? {};
  const [source, taker = ""] = [helperAt(trace, born), helperAt(trace, passedTo)];
  if (RELEASES.test(taker)) {
    return {
      kind: "not_a_pointer",
      message: `the pointer is used after ${taker}`,
      origin: [passedTo, "it was released here"],
      hint: `Finish with the pointer before the call of ${taker}.`,
    };
  }
  if (!source || !isZero) return undefined;
  return {
    kind: "null_check",
    message: `the result of ${source} is NULL on this path`,
    origin: [compared, "it was found to be NULL here"],
    hint: "Where the pointer is NULL, leave, or get it again and check that result too.",
  };
}

/** The first rule that fits decides. */
export const MEMORY_RULES: readonly Rule[] = [
  {
    pattern:
      /invalid mem access '\w+_or_null\w*'|type=\w+_or_null\w* expected|on \w+_or_null\w* prohibited|Possibly NULL pointer/,
    explain(evidence) {
      const born = offender(evidence)?.root.born;
      const helper = helperAt(evidence.trace, born);
      return {
        kind: "null_check",
        message: `${helper ? `the result of ${helper}` : "the pointer"} may be NULL here`,
        origin: [born, "the pointer comes from here"],
        hint: "Compare the pointer with NULL, and use it only where it is not.",
      };
    },
  },
  {
    pattern: /invalid mem access '(?:scalar|inv)'/,
    explain: (evidence) =>
      stalePacketPointer(evidence) ??
      formerPointer(evidence) ?? {
        kind: "not_a_pointer",
        message: "to the verifier, this address is only a number",
        origin: [offender(evidence)?.root.born, "the value comes from here"],
        hint: "Read kernel or user memory with bpf_probe_read_kernel or bpf_probe_read_user, and if this was a pointer before, see that it is neither NULL here nor cut to 32 bits.",
      },
  },
  {
    pattern: /invalid access to packet, off=(\d+) size=(\d+), .*?\br=(\d+)\)/,
    explain(evidence, offset, size, checked) {
      const needed = Number(offset) + Number(size);
      const { root, index } = offender(evidence) ?? {};
      const isChecked = root?.compared !== undefined;
      const lacking = needed - Number(checked);
      // Kernels differ in whether their numbers include the variable part, but not in the difference.
      if (index && isChecked && Number(checked) > 0) {
        return {
          kind: "packet_bounds",
          message: `past a variable offset, the access needs ${bytesText(lacking)} more of the packet than the checks cover`,
          origin: [root?.compared, "the packet's length was last checked here"],
          hint: `Make the comparison with data_end cover ${bytesText(lacking)} more.`,
        };
      }
      return {
        kind: "packet_bounds",
        message: `the access needs ${bytesText(needed)} of the packet${index ? " past a variable offset" : ""}, and the checks cover ${checked}`,
        origin: isChecked
          ? [root?.compared, "the packet's length was last checked here"]
          : [root?.born, "the pointer comes from here, and is not compared with data_end"],
        hint: index
          ? "Bound the offset and add it first, then compare that very pointer plus the size of the access with data_end."
          : `Before the access, leave if data + ${needed} > data_end.`,
      };
    },
  },
  {
    pattern:
      /min value is negative|with unbounded min value|value -\d+ makes \w+ pointer be out of bounds/,
    explain(evidence) {
      const value = offender(evidence);
      const noun = value?.index ? "index" : "length";
      return {
        kind: "negative_index",
        message: `the ${noun} may be negative`,
        origin: boundOf(value?.index ?? value?.root, noun),
        hint: `Give the ${noun} an unsigned 64-bit type, and compare it with its limit just before the access.`,
      };
    },
  },
  {
    pattern: /unbounded memory access|unbounded (?:indirect )?variable.offset/,
    explain(evidence) {
      const value = offender(evidence);
      const noun = value?.index ? "index" : "length";
      return {
        kind: "unbounded_index",
        message: `the verifier knows no upper bound for the ${noun}`,
        origin: boundOf(value?.index ?? value?.root, noun),
        hint: `Compare the ${noun} with its limit, or mask it, just before the access.`,
      };
    },
  },
  {
    pattern: /invalid access to map value, value_size=(\d+) off=(-?\d+) size=(\d+)/,
    explain: outside("map_value_bounds", "a map value"),
  },
  {
    pattern: /invalid access to memory, mem_size=(\d+) off=(-?\d+) size=(\d+)/,
    explain: outside("memory_bounds", "a buffer"),
  },
  {
    pattern: /invalid (?:indirect )?read from stack (?:R\d+ )?off (-\d+)\+(\d+) size (\d+)/,
    explain: (_, _offset, unset, size) => ({
      kind: "uninitialised_stack",
      message: `${size} bytes are read from the stack, and byte ${unset} of them was never written`,
      hint: "Zero the whole variable first, padding included, with __builtin_memset.",
    }),
  },
  {
    pattern:
      /invalid (?:variable-offset )?(?:indirect )?(?:read from|write to|access to) stack R\d+ (?:off=(-?\d+) (?:access_)?size=(\d+)|var_off=)|invalid stack (?:type R\d+ )?off=(-?\d+) (?:access_)?size=(\d+)/,
    explain: (evidence, offset, size, olderOffset = offset, olderSize = size) => ({
      kind: "stack_bounds",
      message:
        olderOffset === undefined
          ? "the index can take the access outside the function's stack"
          : `an access of ${olderSize} bytes at offset ${olderOffset} does not fit the function's stack`,
      origin: variablePart(evidence),
      hint: "Make the variable as large as what is read or written, or keep the index within it.",
    }),
  },
  {
    pattern: /invalid bpf_context access off=(-?\d+) size=(\d+)/,
    explain({ trace, program }, offset, size) {
      const isRead =
        trace.last !== undefined && classOf(trace.instruction(trace.last).code) === BPF_LDX;
      return {
        kind: "context_access",
        message: `a program in section '${program.spec.section}' may not ${isRead ? "read" : "write"} ${size} bytes at offset ${offset} of its context`,
        hint: `Use the context struct of this program type, and only the members that it may ${isRead ? "read" : "write"}, at their own size.`,
      };
    },
  },
  {
    pattern: /dereference of modified ctx ptr/,
    explain: () => ({
      kind: "context_access",
      message: "the context is accessed through a pointer to which an offset was added",
      hint: "Read the member straight from the context into a variable, with barrier_var after it if the compiler merges such reads.",
    }),
  },
];
