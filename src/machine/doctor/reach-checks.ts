// What is loaded and cannot run.

import { dirname } from "node:path";
import { DataPath } from "../data-path";
import { isReachable } from "../in-use";
import {
  type MachineLink,
  type MachineMap,
  type MachineProgram,
  type ObjectReference,
  programWith,
} from "../model";
import type { ReferenceGraph } from "../references";
import { freedMemory, planRelease } from "../release";
import { sizeText } from "../size-text";
import type { Check, Subject } from "./finding";
import { LARGE_BYTES } from "./map-checks";
import { shellWord } from "./remedies";

const NOTABLE_BYTES = 1_000_000;

export const detachedLink: Check<MachineLink> = (
  { detached, programId },
  { object, graph, fixes },
) => {
  const [pin] = graph.pinsOf(object);
  if (!detached || !pin) return undefined;
  const program = programId ? graph.label(programWith(programId)) : "its programs";
  return {
    severity: "warning",
    check: "detached_link",
    problem: `is pinned at ${pin.path} and attached to nothing`,
    why: `It runs nothing, yet keeps ${program} loaded, and a loader that finds the pin may take it for attached.`,
    fix: fixes.unpin(object, "release it, and attach again if the program should run"),
  };
};

export const unattached: Check<MachineProgram> = ({ id }, { object, graph, use, fixes }) => {
  const references = graph.to(object);
  const has = (kind: string): boolean => references.some((it) => it.kind === kind);
  const isHeld = has("process");
  // A link, a map or a dispatcher gets the finding itself.
  const hangs = references.some((it) => it.kind === "runs" && graph.links.get(it.by.id)?.hook);
  if (!(has("pin") || isHeld) || has("slot") || hangs || graph.membersOf(id).length > 0)
    return undefined;
  if (use.level === "running" || (use.level === "possible" && !isHeld)) return undefined;
  const isCertain = use.level === "idle";
  return {
    severity: isHeld ? "info" : "warning",
    check: "unattached_program",
    problem: `is loaded and attached nowhere${isCertain ? "" : " that can be seen"}`,
    why: `${isCertain ? "It" : "Unless it is on a hook that was not seen, it"} does nothing and keeps ${keptBy(graph, object)}. ${isHeld ? "Its process may attach it yet." : "If it should run, its attachment is gone."}`,
    fix: fixes.unload(object),
  };
};

export const idleDispatcher: Check<MachineProgram> = ({ id }, subject) => {
  const { graph, use } = subject;
  const members = graph.membersOf(id).map((it) => programWith(it.programId));
  if (members.length === 0 || isReachable(use)) return undefined;
  return {
    severity: "warning",
    check: "detached_dispatcher",
    problem: `is on no hook, so nothing behind it runs: ${members.map((it) => graph.label(it)).join(", ")}`,
    why: "Their links are still there, so their loader may take them for attached.",
    fix: pruning(subject, members[0], "load them again"),
  };
};

export const unreachableMap: Check<MachineMap> = ({ entries, memory = 0 }, subject) => {
  const { object, graph, use } = subject;
  const isLargeAndEmpty = entries === 0 && memory >= LARGE_BYTES;
  if (isReachable(use) || graph.pinsOf(object).length === 0 || isLargeAndEmpty) return undefined;
  const { frees } = planRelease(graph, { objects: [object] });
  return {
    severity: freedMemory(frees).memory >= NOTABLE_BYTES ? "warning" : "info",
    check: "unreachable_map",
    problem: `keeps ${keptBy(graph, object)}, and no hook or process ${use.level === "idle" ? "reaches" : "is seen to reach"} it`,
    why: "Its agent has gone, or is yet to come back.",
    fix: pruning(subject, object, "start what uses it"),
  };
};

export const neverRuns: Check<MachineProgram> = (
  { id, runs },
  { object, graph, use, fixes, blocked },
) => {
  const ways = graph.to(object).filter(({ kind }) => ["attachment", "runs", "slot"].includes(kind));
  const reasons = blocked.get(id) ?? [];
  if (reasons[0] && reasons.length >= ways.length && reasons.every(Boolean))
    return {
      severity: "warning",
      check: "never_runs",
      problem: `is attached and can never run: ${reasons[0]}`,
      why: "Its owner takes its rules for applied, and the packets end before they meet them.",
      fix: fixes.advise(
        object,
        "attach it before that one or on an earlier hook, or have that one pass packets on",
      ),
    };
  // The kernel counts the runs only of a program that its hook calls, and an iterator runs when it is read.
  const isCounted = ways.every((it) => {
    const { hook, type } = (it.kind === "runs" && graph.links.get(it.by.id)) || {};
    return it.kind === "attachment" || (hook && hook.kind !== "program" && type !== "iter");
  });
  if (!graph.machine.countsRuns || runs > 0n || use.level !== "running" || !isCounted)
    return undefined;
  return {
    severity: "info",
    check: "never_runs",
    problem: "is attached, and has not run since the kernel began to count",
    why: "Its hook may be a quiet one, or the wrong one.",
    fix: fixes.advise(object, "check that it is on the hook that it was meant for"),
  };
};

/** For each program on a device, why it cannot run in each place where it stands, if it cannot. */
export function blockedPrograms(graph: ReferenceGraph): Subject["blocked"] {
  const path = new DataPath(graph);
  const blocked = new Map<number, (string | undefined)[]>();
  for (const device of graph.machine.devices) {
    const stages = [...path.stages(device, "ingress"), ...path.stages(device, "egress")];
    for (const { programId = 0, blocked: reason } of stages) {
      const reasons = blocked.get(programId) ?? [];
      reasons.push(reason);
      blocked.set(programId, reasons);
    }
  }
  return blocked;
}

function keptBy(graph: ReferenceGraph, object: ObjectReference): string {
  const { memory, estimated } = freedMemory(planRelease(graph, { objects: [object] }).frees);
  return sizeText(memory, estimated);
}

/** A pin may be waiting for an agent that restarts, so its removal is never a remedy. */
function pruning(
  { object, graph, fixes }: Subject,
  pinned: ObjectReference | undefined,
  otherwise: string,
) {
  const [pin] = pinned ? graph.pinsOf(pinned) : [];
  const directory = (pin && shellWord(dirname(pin.path))) ?? "DIR";
  return fixes.advise(object, `${otherwise}, or remove what 'tsbpf prune ${directory}' lists`);
}
