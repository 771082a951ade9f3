import { someOf } from "../../text/printable";
import { isAtWork } from "../in-use";
import { type MachineProgram, mapWith } from "../model";
import type { Check } from "./finding";

const INTRUSIVE_HELPERS: ReadonlyMap<string, string> = new Map([
  ["bpf_probe_write_user", "change the memory of any process that runs into it"],
  ["bpf_override_return", "skip a kernel function and make up its result"],
  ["bpf_send_signal", "stop or kill any process that runs into it"],
  ["bpf_send_signal_thread", "stop or kill any process that runs into it"],
  ["bpf_send_signal_task", "stop or kill any process"],
]);
const DENYING_HOOKS = ["lsm", "lsm_cgroup", "modify_return"];

export const emptySlots: Check<MachineProgram> = (
  { tailCalls = [] },
  { object, graph, use, fixes },
) => {
  const empty = tailCalls.flatMap(({ mapId, slot }) => {
    const filled = graph.from(mapWith(mapId));
    // An array with no program at all has a finding of its own.
    const isEmpty =
      filled.length > 0 && !filled.some((it) => it.kind === "slot" && it.slot.slot === `${slot}`);
    return isEmpty ? `slot ${slot} of ${graph.label(mapWith(mapId))}` : [];
  });
  if (!isAtWork(graph, use) || empty.length === 0) return undefined;
  return {
    severity: "warning",
    check: "empty_tail_call_slot",
    problem: `tail-calls what is empty: ${someOf([...new Set(empty)])}`,
    why: "That tail call fails, and the program goes on as if it had made none.",
    fix: fixes.advise(
      object,
      "put there the program that belongs there, unless the stage is optional",
    ),
  };
};

export const recursionMisses: Check<MachineProgram> = (
  { recursionMisses: misses },
  { object, fixes },
) => {
  if (misses === 0n) return undefined;
  return {
    severity: "warning",
    check: "recursion_misses",
    problem: `has missed ${misses} run${misses === 1n ? "" : "s"}`,
    why: "The kernel skips a program whose hook fires while BPF code is running on that CPU, so its counts and events have gaps.",
    fix: fixes.advise(object, "move it to a hook that BPF code does not reach, or accept the gaps"),
  };
};

export const intrusiveHelpers: Check<MachineProgram> = ({ id, calls = [] }, { object, fixes }) => {
  const helpers = calls.filter((name) => INTRUSIVE_HELPERS.has(name));
  if (helpers.length === 0) return undefined;
  const powers = new Set(helpers.map((name) => INTRUSIVE_HELPERS.get(name)));
  return {
    severity: "warning",
    check: "intrusive_helper",
    problem: `calls ${helpers.join(", ")}`,
    why: `It can ${[...powers].join(", and ")}. Security tools do that, and so do rootkits.`,
    fix: fixes.advise(
      object,
      `account for it, or else remove it; prog why id ${id} shows what holds it`,
    ),
  };
};

export const canDeny: Check<MachineProgram> = (_, { object, graph, fixes }) => {
  const hooks = graph.to(object).flatMap((it) => {
    const hook =
      it.kind === "runs"
        ? graph.links.get(it.by.id)?.hook
        : it.kind === "attachment" && it.attachment.hook;
    return hook && "type" in hook && DENYING_HOOKS.includes(`${hook.type}`)
      ? graph.hookText(hook)
      : [];
  });
  if (hooks.length === 0) return undefined;
  return {
    severity: "info",
    check: "can_deny",
    problem: `can deny system calls, on ${someOf(hooks)}`,
    why: "A call that it refuses fails with an ordinary error, which names no program.",
    fix: fixes.advise(object, "be asked when a call fails for no other reason"),
  };
};
