// The one meaning of "in use", for every command that reports or removes something.

import { keyOf, type ObjectReference } from "./model";
import type { Reference, ReferenceGraph } from "./references";

/**
 * `running`: a hook leads to it. `possible`: a process, or a holder that cannot be seen, does.
 * `unknown`: only pins are seen to, but the kernel's counts, which rule out others, were not read.
 * `idle`: only pins do.
 */
export type UseLevel = "running" | "possible" | "unknown" | "idle";

export interface Use {
  readonly level: UseLevel;
  /** The first program on the way to it. */
  readonly entry?: ObjectReference | undefined;
}

/** What a release takes away. */
export interface Losses {
  readonly references: ReadonlySet<Reference>;
  /** The keys of the objects that are freed, and of the links that are detached. */
  readonly ended: ReadonlySet<string>;
}

const NO_LOSSES: Losses = { references: new Set(), ended: new Set() };
/** A pin is all that a program of this type needs to be run. */
const RUN_BY_PIN = "syscall";

/** Tells of each object whether it runs or can: as the machine is, or after some losses. */
export function inUse(
  graph: ReferenceGraph,
  losses: Losses = NO_LOSSES,
): (object: ObjectReference) => Use {
  const uses = new Map<string, Use>();
  const remaining = (all: readonly Reference[]): Reference[] =>
    all.filter((it) => !losses.references.has(it));
  const roots = graph.objects.map((object) => ({
    object,
    level: ownLevel(graph, object, remaining(graph.to(object))),
  }));
  for (const level of ["running", "possible", "unknown"] as const) {
    const pending: [ObjectReference, Use["entry"]][] = roots
      .filter((it) => it.level === level)
      .map(({ object }) => [object, undefined]);
    for (const [object, first] of pending) {
      if (uses.has(keyOf(object)) || losses.ended.has(keyOf(object))) continue;
      const entry = first ?? (object.kind === "program" ? object : undefined);
      uses.set(keyOf(object), { level, entry });
      // Hanging on a program does not run it, but whoever hangs there may be about to attach it.
      for (const { kind, to } of remaining(graph.from(object)))
        if (kind !== "targets" || to.kind === "map" || level !== "running")
          pending.push([to, entry]);
      // What traces or extends a program runs when that does.
      for (const it of object.kind === "program" ? remaining(graph.to(object)) : [])
        if (it.kind === "targets") pending.push([it.by, entry]);
    }
  }
  return (object) => uses.get(keyOf(object)) ?? { level: "idle" };
}

/** Whether a hook, a process or a hidden holder is known to lead to it. */
export function isReachable({ level }: Use): boolean {
  return level === "running" || level === "possible";
}

/** Whether it is on a hook: one that is seen, or most likely one that is not, such as a socket. */
export function isAtWork(graph: ReferenceGraph, { level, entry }: Use): boolean {
  return level === "running" || (entry !== undefined && graph.hasHiddenHolder(entry) === true);
}

function ownLevel(
  graph: ReferenceGraph,
  object: ObjectReference,
  references: readonly Reference[],
): UseLevel {
  const link = object.kind === "link" ? graph.links.get(object.id) : undefined;
  if (link && !link.detached && link.hook?.kind !== "program") return "running";
  if (references.some((it) => isHook(graph, it))) return "running";
  const isHidden = graph.hasHiddenHolder(object);
  const isRunByPin =
    object.kind === "program" && graph.programs.get(object.id)?.type === RUN_BY_PIN;
  const isHeld = references.some(({ kind }) => kind === "process" || kind === "attachment");
  if (isHidden || isHeld || isRunByPin) return "possible";
  if (object.kind === "map" && graph.from(object).some((it) => isHook(graph, it))) return "running";
  return link || graph.record(object)?.references !== undefined ? "idle" : "unknown";
}

/** The sockets in a sockmap run its programs, whoever else uses the map. */
function isHook(graph: ReferenceGraph, it: Reference): boolean {
  if (it.kind === "slot") return /^sock(map|hash)$/.test(graph.maps.get(it.by.id)?.type ?? "");
  if (it.kind === "attachment") return it.attachment.hook.kind !== "tc_action";
  return it.kind === "registration";
}
