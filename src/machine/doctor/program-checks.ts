import type { MachineLink, MachineProgram, ObjectReference } from "../model";
import type { ReferenceGraph } from "../references";
import { sizeText } from "../size-text";
import { hidingHolders } from "../unseen";
import { freedMemory, freedWith } from "../why";
import type { Verdict } from "./finding";
import type { Fixes } from "./remedies";

const INTRUSIVE_HELPERS: ReadonlyMap<string, string> = new Map([
  ["bpf_probe_write_user", "change the memory of any process that runs into it"],
  ["bpf_override_return", "skip a kernel function and make up its result"],
  ["bpf_send_signal", "stop or kill any process that runs into it"],
  ["bpf_send_signal_thread", "stop or kill any process that runs into it"],
  ["bpf_send_signal_task", "stop or kill any process"],
]);

export function detachedLink(
  { id, detached, programId }: MachineLink,
  graph: ReferenceGraph,
  fixes: Fixes,
): Verdict | undefined {
  const pins = graph.to({ kind: "link", id }).flatMap((it) => (it.kind === "pin" ? it.pin : []));
  if (!detached || !pins[0]) return undefined;
  const program = programId ? graph.label({ kind: "program", id: programId }) : "its programs";
  return {
    severity: "warning",
    check: "detached_link",
    problem: `is pinned at ${pins[0].path} and attached to nothing`,
    why: `It runs nothing, yet keeps ${program} loaded, and a loader that finds the pin may take it for attached.`,
    fix: fixes.unpin(
      { kind: "link", id },
      "release it, and attach again if the program should run",
    ),
  };
}

export function unattached(
  program: MachineProgram,
  object: ObjectReference,
  graph: ReferenceGraph,
  fixes: Fixes,
): Verdict | undefined {
  const references = graph.to(object);
  // With no holder in sight, it is on a hook that cannot be seen. A link or a map gets the finding itself.
  const isKeptDirectly = references.some(({ kind }) => kind === "pin" || kind === "process");
  if (!isKeptDirectly || graph.isInUse(object) || references.some(({ kind }) => kind === "slot"))
    return undefined;
  const isHeld = references.some(({ kind }) => kind === "process");
  const isListed = !graph.hasUnlistedHooks(object);
  const isCertain = isListed && !hidingHolders(graph.machine);
  const { memory, estimated } = freedMemory(freedWith(graph, object).frees);
  const cost = `keeps ${sizeText(memory, estimated)}`;
  return {
    severity: isListed && !isHeld ? "warning" : "info",
    check: "unattached_program",
    problem: `is loaded and attached nowhere${isCertain ? "" : " that can be seen"}`,
    why: isListed
      ? `${isCertain ? "It" : "Unless it is on a hook that was not seen, it"} does nothing and ${cost}. ${isHeld ? "Its process may attach it yet." : "If it should run, its attachment is gone."}`
      : `The kernel does not list where ${program.type} programs are used. If this one is not, it ${cost} for nothing.`,
    fix: fixes.unload(object),
  };
}

export function recursionMisses(
  program: MachineProgram,
  object: ObjectReference,
  _graph: ReferenceGraph,
  fixes: Fixes,
): Verdict | undefined {
  const misses = program.recursionMisses;
  if (misses === 0n) return undefined;
  return {
    severity: "warning",
    check: "recursion_misses",
    problem: `has missed ${misses} run${misses === 1n ? "" : "s"}`,
    why: "The kernel skips a program whose hook fires while BPF code is running on that CPU, so its counts and events have gaps.",
    fix: fixes.advise(object, "move it to a hook that BPF code does not reach, or accept the gaps"),
  };
}

export function intrusiveHelpers(
  program: MachineProgram,
  object: ObjectReference,
  _graph: ReferenceGraph,
  fixes: Fixes,
): Verdict | undefined {
  const helpers = program.calls?.filter((name) => INTRUSIVE_HELPERS.has(name)) ?? [];
  if (helpers.length === 0) return undefined;
  const powers = new Set(helpers.map((name) => INTRUSIVE_HELPERS.get(name)));
  return {
    severity: "warning",
    check: "intrusive_helper",
    problem: `calls ${helpers.join(", ")}`,
    why: `It can ${[...powers].join(", and ")}. Security tools do that, and so do rootkits.`,
    fix: fixes.advise(
      object,
      `account for it, or else remove it; prog why id ${object.id} shows what holds it`,
    ),
  };
}
