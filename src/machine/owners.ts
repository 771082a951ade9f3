import { dirname } from "node:path";
import type { ProcessDescription } from "../host/process/workload";
import { keyOf, type MachineAttachment, type ObjectReference } from "./model";
import type { ReferenceGraph } from "./references";

export const NO_OWNER = "unknown";

/**
 * Names whom each object is there for, by its key. A process that keeps it, directly or not, comes
 * first, then a pin, and then a hook. The names have no pids or ids, so they outlast a restart.
 */
export function findOwners(graph: ReferenceGraph): Map<string, string> {
  const { holds, pins, attachments, registrations } = graph.machine;
  const program = (id: number): ObjectReference => ({ kind: "program", id });
  const ranks: [ObjectReference, string][][] = [
    [
      ...holds.map((it): [ObjectReference, string] => [it, processOwner(it.process)]),
      ...attachments.flatMap(({ programId, site }): [ObjectReference, string][] =>
        site.kind === "perf" ? [[program(programId), processOwner(site.process)]] : [],
      ),
    ],
    pins.map((it) => [it, it.foreign ? processOwner(it.foreign.process) : pinOwner(it.path)]),
    [
      ...attachments.map((it): [ObjectReference, string] => [
        program(it.programId),
        hookOwner(graph, it),
      ]),
      ...registrations.map(({ mapId, ops }): [ObjectReference, string] => [
        { kind: "map", id: mapId },
        `struct_ops ${ops}`,
      ]),
    ],
  ];
  const owners = new Map<string, string>();
  for (const pending of ranks) {
    for (const [object, owner] of pending) {
      if (owners.has(keyOf(object))) continue;
      owners.set(keyOf(object), owner);
      // Tracing a program does not make it one's own.
      for (const { to, reference } of graph.from(object)) {
        if (reference.kind !== "targets") pending.push([to, owner]);
      }
    }
  }
  return owners;
}

/** A scope is a login or a desktop's window, which says less than the process's name. */
export function processOwner({ pod, container, unit, comm }: ProcessDescription): string {
  if (pod) return `pod ${pod}`;
  if (container) return `container ${container}`;
  return unit?.endsWith(".service") ? unit : `process ${comm}`;
}

/** Tools keep their pins in a directory of their own at the top of the bpffs. */
function pinOwner(path: string): string {
  return `pins in ${/^\/sys\/fs\/bpf\/[^/]+(?=\/)/.exec(path)?.[0] ?? dirname(path)}`;
}

function hookOwner(graph: ReferenceGraph, attachment: MachineAttachment): string {
  const { site, hook } = attachment;
  const namespace = graph.foreignNamespace(attachment);
  if (namespace?.process?.pod) return processOwner(namespace.process);
  if (namespace?.name) return `netns ${namespace.name}`;
  if (namespace)
    return namespace.process ? processOwner(namespace.process) : `netns ${namespace.inode}`;
  if (site.kind === "cgroup") return `cgroup ${hook.target}`;
  return "device" in site ? `device ${site.device}` : hook.type;
}
