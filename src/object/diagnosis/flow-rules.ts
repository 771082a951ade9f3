import { CALL } from "../../insn/instruction";
import { deepestChain } from "./call-graph";
import { type Finding, helperAt, type Rule } from "./rule";

export const TOO_COMPLEX =
  /BPF program is too large\. Processed (\d+) insn|sequence of (\d+) jumps is too complex/;
const HOTSPOTS_SHOWN = 5;

export const LICENSE_ADVICE = `add char LICENSE[] SEC("license") = "GPL", or load it with 'license GPL'`;

export const NEEDS_SLEEP =
  "Put the program in a sleepable section, such as uprobe.s, fentry.s, lsm.s or iter.s, or use a helper that does not sleep, such as bpf_probe_read_user.";

const RECURSION: Finding = {
  kind: "stack_size",
  message: "the functions call themselves, or are nested too deeply",
  hint: "Use a loop in place of recursion, and inline small functions with __always_inline.",
};

function loop(message: string, at: number | undefined, head: number): Finding {
  return {
    kind: "endless_loop",
    message,
    at,
    origin: [head, "the loop comes back to here"],
    hint: "Give the loop a counter with a constant limit that its type can reach, or use bpf_loop (Linux 5.17) or bpf_for (6.4).",
  };
}

/** The first rule that fits decides. */
export const FLOW_RULES: readonly Rule[] = [
  {
    pattern: /Unreleased reference id=\d+ alloc_insn=(\d+)/,
    explain({ trace }, digits) {
      const isTailCall = helperAt(trace, trace.last) === "bpf_tail_call";
      const helper = helperAt(trace, Number(digits));
      const release = helper?.startsWith("bpf_ringbuf_reserve")
        ? "Submit or discard the record"
        : helper?.startsWith("bpf_iter_")
          ? "Destroy the iterator"
          : "Release the reference";
      return {
        kind: "reference_leak",
        message: `${helper ? `the result of ${helper}` : "a reference"} is still held here`,
        origin: [Number(digits), "it was acquired here"],
        branch: trace.branch,
        hint: isTailCall
          ? `${release} before the tail call, which does not return.`
          : `${release} on every path, ${helper?.endsWith("_dynptr") ? "also where reserving it has failed" : "early returns included"}.`,
      };
    },
  },
  {
    pattern: /bpf_spin_unlock is missing|BPF_EXIT instruction.* inside bpf_spin_lock-ed region/,
    explain: ({ trace }) => ({
      kind: "lock_leak",
      message: "the spin lock is still held here",
      origin: [
        trace.path.findLast((it) => helperAt(trace, it) === "bpf_spin_lock"),
        "it was taken here",
      ],
      branch: trace.branch,
      hint: "Unlock it on every path, early returns included.",
    }),
  },
  {
    pattern: /bpf_rcu_read_unlock is missing|BPF_EXIT instruction.* inside bpf_\w+-ed region/,
    explain: ({ trace }) => ({
      kind: "lock_leak",
      message: "the program ends inside a critical section",
      branch: trace.branch,
      hint: "End the section on every path, early returns included.",
    }),
  },
  {
    pattern: /infinite loop detected at insn (\d+)/,
    explain: ({ trace }, head) =>
      loop(
        "the loop can come round with nothing changed, so it may never end",
        trace.last,
        Number(head),
      ),
  },
  {
    pattern: /loop at insn (\d+) never exits/,
    explain: (_, head) => loop("the loop has no way out", Number(head), Number(head)),
  },
  {
    pattern: /back-edge from insn (\d+) to (\d+)/,
    explain: ({ trace }, from, to) =>
      trace.has(Number(from)) && trace.instruction(Number(from)).code === CALL
        ? { ...RECURSION, at: Number(from) }
        : {
            ...loop("the verifier takes no loop from this process", Number(from), Number(to)),
            hint: "Unroll the loop, or load it with CAP_BPF on Linux 5.3 or later.",
          },
  },
  {
    pattern: /recursive (call from|\w+\(\))|the call stack of \d+ frames is too deep/,
    explain: () => RECURSION,
  },
  {
    pattern: /combined stack size of (\d+) calls is (\d+)/,
    explain({ program, log }, count, bytes) {
      const chain = deepestChain(program, log, Number(count));
      const largest = chain?.reduce((best, it) => (it.bytes > best.bytes ? it : best));
      const sites = chain?.flatMap(({ site }) => site ?? []) ?? [];
      return {
        kind: "stack_size",
        message: `${count} functions that call each other take ${bytes} bytes of stack, more than the kernel allows`,
        at: sites.at(-1),
        calls: sites.slice(0, -1),
        origin: largest && [largest.start, "this function has the largest frame"],
        frames: chain?.map((it) => ({ function: it.function, bytes: it.bytes })),
        hint: "Move large variables from the stack into a per-CPU array.",
      };
    },
  },
  {
    pattern: TOO_COMPLEX,
    explain(evidence, instructions, branches) {
      const all = evidence.hotspots();
      const visits = all.reduce((sum, it) => sum + it.visits, 0);
      const limit = instructions
        ? `after ${instructions} instructions`
        : `with ${branches} branches still to follow`;
      return {
        kind: "too_complex",
        message: `the verifier gave up ${limit}${all[0] ? `; this line has ${all[0].visits} of the ${visits} steps in its log` : ""}`,
        at: all[0]?.instruction,
        hotspots: all.slice(0, HOTSPOTS_SHOWN),
        hint: "Give the costly loop a small constant limit, or put it into bpf_loop (Linux 5.17); or put the costly code into a global function, which is verified only once.",
      };
    },
  },
  {
    pattern: /(?:unknown func|cannot use helper) (bpf_\w+)#/,
    explain: ({ program }, helper) => ({
      kind: "helper_not_allowed",
      message: `a program in section '${program.spec.section}' may not call ${helper}`,
      hint: /^bpf_(copy_from_user|ima_\w+_hash)/.test(helper ?? "")
        ? NEEDS_SLEEP
        : "Use a helper that 'tsbpf feature probe' lists for this program type, or another type.",
    }),
  },
  {
    pattern: /calling kernel function (\w+) is not allowed/,
    explain: ({ program }, kfunc) => ({
      kind: "kfunc_not_allowed",
      message: `a program in section '${program.spec.section}' may not call the kfunc ${kfunc}`,
      hint: "Call it from a program type for which the kernel registers it.",
    }),
  },
  {
    pattern: /non-GPL compatible program|must have a GPL compatible license/,
    explain: ({ trace, license }) => ({
      kind: "gpl_only",
      message: `${helperAt(trace, trace.last) ?? "what the program uses"} is only for programs under a GPL-compatible license`,
      hint: license
        ? `Do without it, or if you may, change the license from '${license}' to one such as 'GPL' or 'Dual BSD/GPL'.`
        : `Do without it, or if you may, ${LICENSE_ADVICE}.`,
    }),
  },
  {
    pattern:
      /At (?:program exit|(?:async )?callback return) the register R\d (?:has .*should have been in (.*?)(?:; [A-Za-z]|$)|is not a known value)/,
    explain({ trace }, range) {
      const allowed = range && allowedValues(range);
      return {
        kind: "return_value",
        message: allowed ? `the result may be other than ${allowed}` : "the result is not a number",
        origin: [trace.value(0)?.root.born, "the result comes from here"],
        hint: `Return ${allowed ?? "a number"} on every path.`,
      };
    },
  },
];

/** From `[0, 1]`, or from the fixed and the free bits that older kernels print: `(0x0; 0x1)`. */
function allowedValues(range: string): string {
  const [first, second] = (range.match(/-?(?:0x[\da-f]+|\d+)/g) ?? []).map(Number);
  if (first === undefined || second === undefined) return range;
  const last = range.startsWith("(") ? first + second : second;
  if (first === last) return `${first}`;
  return `${first} ${last === first + 1 ? "or" : "to"} ${last}`;
}
