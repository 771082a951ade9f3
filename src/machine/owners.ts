import { dirname } from "node:path";
import { type ProcessDescription, podText } from "../host/process/workload";
import type { Hook } from "../link/hook/hook";
import { hookType } from "../link/hook/wording";
import { keyOf, mapWith, type ObjectReference, programWith } from "./model";
import type { ReferenceGraph } from "./references";

export const NO_OWNER = "unknown";

/**
 * Names whom each object is there for, by its key. A process that keeps it, directly or not, comes
 * first, then a pin, and then a hook. The names have no pids or ids, so they outlast a restart.
 */
export function findOwners(graph: ReferenceGraph): Map<string, string> {
  const { holds, pins, attachments, registrations } = graph.machine;
  type Claim = [ObjectReference, string];
  const ranks: Claim[][] = [
    [
      ...holds.map((it): Claim => [it, processOwner(it.process)]),
      ...attachments.flatMap(({ programId, process }): Claim[] =>
        process ? [[programWith(programId), processOwner(process)]] : [],
      ),
    ],
    pins.map((it) => [it, it.foreign ? processOwner(it.foreign.process) : pinOwner(it.path)]),
    [
      ...attachments.map((it): Claim => [programWith(it.programId), hookOwner(graph, it.hook)]),
      ...registrations.map(({ mapId, ops }): Claim => [mapWith(mapId), `struct_ops ${ops}`]),
    ],
  ];
  const owners = new Map<string, string>();
  for (const pending of ranks) {
    for (const [object, owner] of pending) {
      if (owners.has(keyOf(object))) continue;
      owners.set(keyOf(object), owner);
      // Tracing a program does not make it one's own.
      for (const { to, kind } of graph.from(object))
        if (kind !== "targets") pending.push([to, owner]);
    }
  }
  return owners;
}

/** A scope is a login or a desktop's window, which says less than the process's name. */
export function processOwner(process: ProcessDescription): string {
  const [pod, { container, unit, comm }] = [podText(process), process];
  if (pod) return pod;
  if (container) return `container ${container}`;
  return unit?.endsWith(".service") ? unit : `process ${comm}`;
}

/** Tools keep their pins in a directory of their own at the top of the bpffs. */
function pinOwner(path: string): string {
  return `pins in ${/^\/sys\/fs\/bpf\/[^/]+(?=\/)/.exec(path)?.[0] ?? dirname(path)}`;
}

function hookOwner(graph: ReferenceGraph, hook: Hook): string {
  const namespace = graph.foreignNamespace(hook);
  if (namespace?.process?.pod) return processOwner(namespace.process);
  if (namespace?.name) return `netns ${namespace.name}`;
  if (namespace)
    return namespace.process ? processOwner(namespace.process) : `netns ${namespace.inode}`;
  if (hook.kind === "cgroup") return `cgroup ${hook.path}`;
  if (!("device" in hook)) return hookType(hook);
  return podText(graph.podBehind(hook.device)) ?? `device ${hook.device.name}`;
}
