import { classOf } from "../../insn/disassemble";
import { STACK_BYTES } from "../../insn/effects";
import { LOAD_IMM64 } from "../../insn/instruction";
import { CONTEXT_STRUCTS } from "../../relocate/context-arguments";
import {
  BPF_ALU64,
  BPF_LDX,
  BPF_PROG_TYPE_SOCKET_FILTER,
  BPF_PROG_TYPE_TRACEPOINT,
  BPF_SUB,
  BPF_X,
  bpf_prog_type_names,
} from "../../uapi/bpf";
import { isAddressOfPointer } from "./argument-rules";
import { formerPointer } from "./pointer-rules";
import { type Evidence, type Finding, helperAt, offender, plain, type Rule } from "./rule";
import type { Root, TracedValue } from "./trace";

function boundOf(root: Root | undefined, noun: string): Finding["origin"] {
  if (!root) return undefined;
  return root.compared === undefined
    ? [root.born, `the ${noun} comes from here`]
    : [root.compared, `the ${noun} was last checked here`];
}

/** For an access past the end of something: the index or the length that takes it there, if there is one. */
function variablePart(evidence: Evidence): Finding["origin"] {
  const index = offender(evidence)?.index;
  return index ? boundOf(index, "index") : boundOf(variableLength(evidence), "length");
}

/** A helper takes a buffer's length right after its address. */
function variableLength({ trace, complaint }: Evidence): Root | undefined {
  const named = /\bR(\d)\b/.exec(complaint)?.[1];
  const helper = helperAt(trace, trace.last);
  if (named === undefined || !helper || /^bpf_map_/.test(helper)) return undefined;
  const length = trace.value(Number(named) + 1);
  return length && length.sort !== "constant" && length.sort !== "pointer"
    ? length.root
    : undefined;
}

function outside(kind: Finding["kind"], noun: string): Rule["explain"] {
  return (evidence, room, offset, size) => ({
    kind,
    message: `the access reaches ${size === "1" ? `byte ${offset}` : `bytes ${offset} to ${Number(offset) + Number(size) - 1}`} of ${isOfGlobals(evidence) ? "a section of global variables" : noun} of ${bytesText(Number(room))}`,
    origin: variablePart(evidence) ?? [
      offender(evidence)?.root.born,
      "the pointer comes from here",
    ],
    hint: `Keep the access within its own array or struct, which may be smaller than all that the verifier sees, by a tighter check or a larger ${kind === "memory_bounds" ? sizeOfBuffer(evidence) : "type"}.${variablePart(evidence) ? ` ${KEEP_THE_TEST}` : ""}`,
  });
}

function isOfGlobals(evidence: Evidence): boolean {
  const born = offender(evidence)?.root.born;
  return born !== undefined && evidence.trace.instruction(born).code === LOAD_IMM64;
}

/** What gives a buffer its size. */
function sizeOfBuffer(evidence: Evidence): string {
  const { born, isParameter } = offender(evidence)?.root ?? {};
  const source = helperAt(evidence.trace, born);
  if (isParameter)
    return "type for the parameter, such as a struct around the array: a global function has only what its prototype names, and a static one all that it is given";
  if (source === "bpf_ringbuf_reserve")
    return "size where it is reserved: that of the struct, not of a pointer to it";
  return source?.startsWith("bpf_dynptr_") ? `size in the call of ${source}` : "buffer";
}

const KEEP_THE_TEST =
  "Put barrier_var on it before that test, or the compiler may drop or move the test, as it does after a %.";
/** The offset of data_meta, by the context. */
const METADATA_AT: Readonly<Record<string, number>> = { __sk_buff: 140, xdp_md: 8 };
const LAST_PACKET_OFFSET = 0xffff;
const LARGE_ENOUGH =
  "Make the variable as large as what is read or written, or keep the index or the length within it.";

const bytesText = (count: number): string => `${count} byte${count === 1 ? "" : "s"}`;

/** What the log last says of a register or a slot of the stack, such as `R1` or `fp-16`. */
function lastState({ log }: Evidence, place: string): string {
  return [...log.matchAll(new RegExp(` ${place}(?:_[rwD]+)?=(\\S*)`, "g"))].at(-1)?.[1] ?? "";
}

function largestOffset(evidence: Evidence): number {
  const state = lastState(evidence, /\bR\d+/.exec(evidence.complaint)?.[0] ?? "R");
  return Number(/\bumax(?:_value)?=(?:\w+=)*(\w+)/.exec(state)?.[1] ?? 0);
}

/** The verifier has one complaint for bytes that were never written and for those that are the kernel's. */
function unreadableStack(evidence: Evidence, offset: number, bad: number, size: number): Finding {
  const slot = Math.floor((offset + bad) / 8) * 8;
  // An object is shown at the lowest of its slots.
  const [own = "", below = ""] = [slot, slot - 8].map((it) => lastState(evidence, `fp${it}`));
  const isDynptr = [own, below].some((it) => it.startsWith("dynptr"));
  const reads = `${size} bytes are read from the stack, and byte ${bad} of them`;
  if (!isDynptr && !own.startsWith("iter_"))
    return {
      kind: "uninitialised_stack",
      message: `${reads} was never written`,
      hint: "Zero the whole variable first, padding included, with __builtin_memset.",
    };
  const message = `${reads} is part of ${isDynptr ? "a dynptr" : "an iterator"}`;
  return bad > 0
    ? { kind: "stack_bounds", message, hint: LARGE_ENOUGH }
    : {
        kind: isDynptr ? "dynptr" : "iterator",
        message,
        hint: "Do not copy or read it, but pass its own address to the functions that take one.",
      };
}

/** The numbers hold only for the path that failed, and a check of one pointer does not count for another, so no hint gives one. */
function uncoveredPacket(evidence: Evidence, needed: number, checked: number): Finding {
  const { trace } = evidence;
  const { root, index } = offender(evidence) ?? {};
  const limit = root?.comparedWith;
  const stale = limit && formerPointer(evidence, limit);
  if (stale) return { ...stale, message: stale.message.replace("the pointer", "data_end") };
  const isChecked = root?.compared !== undefined && (checked > 0 || limit?.root !== root);
  const origin: Finding["origin"] = isChecked
    ? [root?.compared, "the packet's length was last checked here"]
    : [root?.born, "the pointer comes from here, and is not compared with data_end"];
  const found = (message: string, hint: string): Finding => ({
    kind: "packet_bounds",
    message,
    origin,
    hint,
  });
  const needs = `the access needs ${bytesText(needed)} of the packet${index ? " past a variable offset" : ""}, and the checks cover ${checked}`;
  const context = CONTEXT_STRUCTS[bpf_prog_type_names[evidence.program.type] ?? ""] ?? "";
  if (root?.isFromContext && trace.instruction(root.born ?? 0).offset === METADATA_AT[context])
    return {
      kind: "packet_bounds",
      message: `the access needs ${bytesText(needed)} of the metadata, and the checks cover ${checked}`,
      origin: [root.born, "the pointer comes from here"],
      hint: "Metadata ends where the packet begins, so compare that very pointer plus the size of the access with data, as in `meta + 1 > data`.",
    };
  if (variableLength(evidence))
    return found(
      `with its largest length, ${needs}`,
      "Pass a constant length that a check with data_end covers, or copy the bytes with bpf_skb_load_bytes or bpf_xdp_load_bytes.",
    );
  if (needed + (isChecked && checked === 0 ? largestOffset(evidence) : 0) > LAST_PACKET_OFFSET)
    return found(
      `the access may lie past byte ${LAST_PACKET_OFFSET} of the packet, where no check counts`,
      "Give the loop or the offset a constant limit too, such as the largest packet that you expect, and let the comparison with data_end cover the whole access.",
    );
  const spoiltAt =
    root?.comparedAs?.spoiltAt ??
    (limit && trace.isPointer(limit) && checked === 0 ? limit.spoiltAt : undefined);
  if (spoiltAt !== undefined)
    return {
      kind: "not_a_pointer",
      message:
        "one side of the comparison with data_end had become a number, so the check does not count",
      origin: [spoiltAt, "it became a number here"],
      hint: "Keep data and data_end as pointers, or in variables of 64 bits, and compare those.",
    };
  return found(
    // Kernels differ in whether their numbers include the variable part, but not in the difference.
    index && checked > 0
      ? `past a variable offset, the access needs ${bytesText(needed - checked)} more of the packet than the checks cover`
      : needs,
    `${index && checked === 0 ? "Bound the offset and add it first. " : ""}Before each access, compare that very pointer plus the size of the access with data_end, as in \`header + 1 > data_end\`; barrier_var on the pointer keeps the compiler from merging the checks.`,
  );
}

function outsideStack(evidence: Evidence, offset: string | undefined, size: number): Finding {
  const isOfMap = helperAt(evidence.trace, evidence.trace.last)?.startsWith("bpf_map_");
  if (size > 8 && helperAt(evidence.trace, evidence.trace.last) && isAddressOfPointer(evidence))
    return {
      kind: "stack_bounds",
      message: `${helperAt(evidence.trace, evidence.trace.last)} is given the address of a pointer, and takes ${size} bytes from there`,
      hint: "Pass the pointer itself, without &.",
    };
  return {
    kind: "stack_bounds",
    message:
      offset === undefined
        ? "the index can take the access outside the function's stack"
        : `an access of ${bytesText(size)} at offset ${offset} does not fit the function's stack${isOfMap ? ": that is the size of the map's key or value" : ""}`,
    origin: variablePart(evidence),
    hint:
      size > STACK_BYTES
        ? `No stack holds over ${STACK_BYTES} bytes: pass a length that the variable has, or keep the data in a map's value, such as a per-CPU array's, and pass the pointer to that.`
        : LARGE_ENOUGH,
  };
}

function boundless(
  { trace }: Evidence,
  value: TracedValue | undefined,
): [noun: string, origin: Finding["origin"]] {
  const isLength =
    !value?.index || (helperAt(trace, trace.last) !== undefined && value.isDifference);
  const noun = isLength ? "length" : "index";
  return [noun, boundOf(value?.index ?? value?.root, noun)];
}

/** The first rule that fits decides. */
export const MEMORY_RULES: readonly Rule[] = [
  {
    pattern: /invalid access to packet, off=(\d+) size=(\d+), .*?\br=(\d+)\)/,
    explain: (evidence, offset, size, checked) =>
      uncoveredPacket(evidence, Number(offset) + Number(size), Number(checked)),
  },
  plain(
    /invalid access to packet, off=-\d|invalid mem access 'pkt_end'/,
    "packet_bounds",
    "the access counts back from data_end or from a sum, where no check reaches",
    "Work out the whole offset as a number, with barrier_var on the length before you subtract from it; bound it, add it to data, and compare that very pointer plus the size of the access with data_end.",
  ),
  plain(
    /BPF_(ATOMIC|XADD) stores into R\d+ (pkt|ctx)/,
    "read_only",
    "the packet and the context take no atomic operation",
    "Read and write it plainly: no other CPU has it while the program runs.",
  ),
  plain(
    /misaligned stack access/,
    "alignment",
    "the address on the stack is no multiple of the size of the access",
    "Declare the variable with __attribute__((aligned(8))), and access it only at offsets that are multiples of the size, or else byte by byte.",
  ),
  plain(
    /misaligned (packet |value |context |sock |flow keys )?access/,
    "alignment",
    "the address may be no multiple of the size of the access",
    "Access it only at offsets that the verifier knows to be multiples of the size, or else byte by byte.",
  ),
  {
    pattern:
      /subtract pointer from scalar|min value is negative|with unbounded min value|value -\d+ makes \w+ pointer be out of bounds/,
    explain(evidence) {
      const { trace } = evidence;
      const { code, src } = trace.instruction(trace.last ?? 0);
      const subtracted = code === (BPF_ALU64 | BPF_SUB | BPF_X) ? trace.value(src) : undefined;
      if (subtracted && (trace.isPointer(subtracted) || evidence.complaint.includes("from scalar")))
        return {
          kind: "not_a_pointer",
          message: "a pointer is subtracted from a number",
          origin: [subtracted.root.born, "the pointer comes from here"],
          hint: "For the value that it points to, put a * before it.",
        };
      const [noun, origin] = boundless(evidence, offender(evidence));
      return {
        kind: "negative_index",
        message: `the ${noun} may be negative`,
        origin,
        hint: `Give the ${noun} an unsigned 64-bit type, and compare it with its limit just before the access. ${KEEP_THE_TEST}`,
      };
    },
  },
  {
    pattern: /unbounded memory access|unbounded (?:indirect )?variable.offset/,
    explain(evidence) {
      const [noun, origin] = boundless(evidence, offender(evidence));
      return {
        kind: "unbounded_index",
        message: `the verifier knows no upper bound for the ${noun}`,
        origin,
        hint: `Compare the ${noun} with its limit, or mask it, just before the access. ${KEEP_THE_TEST}`,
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
    explain: (evidence, offset, bad, size) =>
      unreadableStack(evidence, Number(offset), Number(bad), Number(size)),
  },
  {
    pattern:
      /invalid (?:variable-offset )?(?:indirect )?(?:read from|write to|access to) stack R\d+ (?:off=(-?\d+) (?:access_)?size=(\d+)|var_off=)|invalid stack (?:type R\d+ )?off=(-?\d+) (?:access_)?size=(\d+)/,
    explain: (evidence, offset, size, olderOffset = offset, olderSize = size) =>
      outsideStack(evidence, olderOffset, Number(olderSize)),
  },
  plain(
    /func '\w+' (arg\d+ type \w+ is not a struct|doesn't have \d+-th argument)/,
    "context_access",
    "the target's arguments in this kernel are not those that the program reads",
    "Declare the arguments as this kernel's BTF has them, which 'tsbpf btf dump' shows.",
  ),
  plain(
    /access beyond (struct|the end of member)|cannot access ptr member/,
    "context_access",
    "the access does not fit the struct that the verifier knows this pointer to have, whatever it is cast to",
    "If the other type is right, read through it with BPF_CORE_READ or bpf_probe_read_kernel.",
  ),
  plain(
    /is ptr_\w+ invalid variable offset|invalid variable offset access into struct|variable \w*ptr_ access var_off/,
    "context_access",
    "a struct of the kernel's is accessed at an offset that is not constant",
    "Copy the bytes with BPF_CORE_READ or bpf_probe_read_kernel, which take any address.",
  ),
  plain(
    /invalid sock_common access/,
    "context_access",
    "this socket may not be a full one, so only its addresses, ports, family and state can be read",
    "Get the rest through bpf_sk_fullsock, and check its result for NULL.",
  ),
  plain(
    /variable ctx access/,
    "context_access",
    "the context is accessed at an offset that is not constant",
    "Read each member by its name or a constant index, and choose among the copies; in a tracepoint, read what __data_loc points to with bpf_probe_read_kernel.",
  ),
  {
    pattern: /invalid bpf_context access off=(-?\d+) size=(\d+)/,
    explain({ trace, program }, offset, size) {
      const isRead =
        trace.last !== undefined && classOf(trace.instruction(trace.last).code) === BPF_LDX;
      const struct = CONTEXT_STRUCTS[bpf_prog_type_names[program.type] ?? ""];
      const isOfPacket =
        program.type === BPF_PROG_TYPE_SOCKET_FILTER && /^(76|80)$/.test(offset ?? "");
      return {
        kind: "context_access",
        message: `a program in section '${program.spec.section}' may not ${isRead ? "read" : "write"} ${size} bytes at offset ${offset} of its context`,
        hint:
          isRead && Number(offset) < 8 && program.type === BPF_PROG_TYPE_TRACEPOINT
            ? "A program may not read a tracepoint's common fields; bpf_get_current_pid_tgid gives the process."
            : isOfPacket
              ? "A socket filter has no data and data_end, so read the packet with bpf_skb_load_bytes."
              : `Use the context struct of this program type${struct ? `, ${struct}` : ""}, and only the members that it may ${isRead ? "read" : "write"}, at their own size.`,
      };
    },
  },
  {
    pattern: /dereference of modified ctx ptr/,
    explain: () => ({
      kind: "context_access",
      message: "the context is accessed through a pointer to which an offset was added",
      hint: "Read the member straight from the context into a variable, with barrier_var after it if the compiler merges such reads; a packet is not in the context, but starts at its data.",
    }),
  },
];
