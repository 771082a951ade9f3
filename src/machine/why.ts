import { TsbpfError } from "../base/errors";
import { definedMembers } from "../base/records";
import { type NetworkNamespace, namespaceUsers } from "../host/namespace/network";
import { type ProcessDescription, processText } from "../host/process/workload";
import type { Hook } from "../link/hook/hook";
import { hookName } from "../link/hook/wording";
import type { Estimated } from "../map/memory";
import { inUse, type UseLevel } from "./in-use";
import { keyOf, type Machine, type ObjectReference, programWith } from "./model";
import { type Reference, ReferenceGraph } from "./references";
import { freedMemory, isTailCall, planRelease, type SizedObject } from "./release";

/** One holder in a chain. `unknown` ends a chain whose last object has no holder that can be seen. */
export type ChainStep = {
  readonly kind:
    | "process"
    | "pin"
    | "attachment"
    | "link"
    | "program"
    | "program_array"
    | "outer_map"
    | "map"
    | "unknown";
  /** All of it in words. */
  readonly text: string;
  /** Of a link, a program or a map. */
  readonly id?: number | undefined;
  readonly slot?: string | undefined;
  readonly path?: string | undefined;
  readonly hook?: string | undefined;
  readonly target?: string | undefined;
  readonly netns?: NetworkNamespace | undefined;
  readonly process?: ProcessDescription | undefined;
};

/** A record of `-j prog why` and `-j map why`. */
export type Explanation = ObjectReference & {
  readonly type: string;
  readonly name: string;
  readonly use: UseLevel;
  /** For a dispatcher, the programs that have replaced its functions. */
  readonly members?: readonly (ObjectReference & { readonly name: string })[] | undefined;
  /** For a program that has replaced or traces a function of another, the hooks that the other is on. */
  readonly runs_on?: readonly string[] | undefined;
  /** Each goes from what holds the object to what holds that, as far as a process, pin or hook. */
  readonly chains: readonly (readonly ChainStep[])[];
  /** Set if there are more chains than are listed. */
  readonly truncated?: true | undefined;
  /** What would go with the object, itself included. */
  readonly frees: readonly SizedObject[];
  readonly bytes_freed: number;
  /** Set if `bytes_freed` is not all measured. */
  readonly estimated?: Estimated | undefined;
  /** What it refers to and others keep. */
  readonly stays: readonly SizedObject[];
  /** Where a holder was not found: the kinds of holder that cannot be seen. */
  readonly invisible?: readonly string[] | undefined;
};

const MAX_CHAINS = 10_000;
/** Programs that call one another can make the search long and find little. */
const MAX_STEPS = 1_000_000;
const MAX_CHAIN_LENGTH = 256;

const INVISIBLE_HOLDERS = {
  program: [
    "socket filters and reuseport groups",
    "routes (lightweight tunnels), iptables matches and LIRC devices",
    "timers and work queues whose callback it has set",
    "cgroups that are removed and still in use, or that this cgroup namespace hides",
    "perf events that sample, or that only a memory mapping keeps open",
    "tracing programs and extensions that were loaded for it and are not attached",
    "devices of a network namespace that only a socket or a thread keeps",
  ],
  map: ["memory mappings of the map", "sockets and timers that are still being freed"],
  link: ["iterators that are being read"],
  any: [
    "fds on their way through a Unix socket, or registered with io_uring",
    "fds of a thread that does not share those of its process",
    "a bpffs that is not mounted in any process's view",
  ],
};

/**
 * Every chain of references that keeps a program or a map alive, and the memory that its end would free.
 * @throws TsbpfError if the machine has no such object.
 * @kernel none
 */
export function explainHolders(machine: Machine, object: ObjectReference): Explanation {
  const graph = new ReferenceGraph(machine);
  const { kind, id } = object;
  const record = { program: graph.programs, map: graph.maps, link: graph.links }[kind].get(id);
  if (!record) throw new TsbpfError(`${kind} ${id} is not loaded`);
  const { chains, truncated, unheld } = findChains(graph, object);
  const { frees, stays } = planRelease(graph, { objects: [object] });
  const members = (kind === "program" ? graph.membersOf(id) : []).map(({ programId }) => ({
    ...programWith(programId),
    name: graph.name(programWith(programId)),
  }));
  const hooks = hooksBehind(graph, object);
  const { memory, estimated } = freedMemory(frees);
  const invisible = [...unheld].flatMap((it) => INVISIBLE_HOLDERS[it]);
  return definedMembers({
    kind,
    id,
    type: record.type,
    name: graph.name(object),
    use: inUse(graph)(object).level,
    members: members.length > 0 ? members : undefined,
    runs_on: hooks.length > 0 ? hooks : undefined,
    chains,
    truncated,
    frees,
    bytes_freed: memory,
    estimated,
    stays,
    invisible: unheld.size > 0 ? [...invisible, ...INVISIBLE_HOLDERS.any] : undefined,
  });
}

function hooksBehind(graph: ReferenceGraph, object: ObjectReference): string[] {
  const hooksOf = (it: Reference): Hook[] => {
    if (it.kind === "attachment") return [it.attachment.hook];
    const hook = it.kind === "runs" && graph.links.get(it.by.id)?.hook;
    return hook ? [hook] : [];
  };
  return graph
    .to(object)
    .flatMap(hooksOf)
    .flatMap((it) =>
      it.kind === "program" ? graph.to(programWith(it.programId)).flatMap(hooksOf) : [],
    )
    .map((it) => graph.hookText(it));
}

function findChains(
  graph: ReferenceGraph,
  object: ObjectReference,
): Pick<Explanation, "chains" | "truncated"> & { unheld: Set<ObjectReference["kind"]> } {
  const chains: ChainStep[][] = [];
  const unheld = new Set<ObjectReference["kind"]>();
  const visiting = new Set<string>();
  let truncated: true | undefined;
  let steps = 0;
  const follow = (held: ObjectReference, trail: ChainStep[], isCallSlot: boolean): void => {
    // The kernel empties a program array with its last pin or fd, whatever programs use it.
    const references = graph.to(held).filter(({ kind }) => !(isCallSlot && kind === "uses"));
    if (references.length === 0 || (!isCallSlot && graph.hasHiddenHolder(held))) {
      unheld.add(held.kind);
      const text = references.length > 0 ? "a holder that cannot be seen" : "no holder found";
      if (trail.length + references.length > 0) chains.push([...trail, { kind: "unknown", text }]);
    }
    visiting.add(keyOf(held));
    for (const reference of references) {
      if (chains.length >= MAX_CHAINS || ++steps > MAX_STEPS || trail.length >= MAX_CHAIN_LENGTH) {
        truncated = true;
        break;
      }
      if (!("by" in reference)) chains.push([...trail, stepOf(graph, reference)]);
      else if (!visiting.has(keyOf(reference.by))) {
        follow(reference.by, [...trail, stepOf(graph, reference)], isTailCall(reference));
      }
    }
    visiting.delete(keyOf(held));
  };
  follow(object, [], false);
  if (chains.length === 0) unheld.add(object.kind);
  return { chains, truncated, unheld };
}

function stepOf(graph: ReferenceGraph, it: Reference): ChainStep {
  const named = (hook: Hook | undefined): Pick<ChainStep, "hook" | "target"> => {
    const name = hook && hookName(hook, graph.namespaces);
    return { hook: name?.type, target: name?.target };
  };
  switch (it.kind) {
    case "process":
      return { kind: it.kind, text: `process ${processText(it.process)}`, process: it.process };
    case "pin": {
      const { path, foreign } = it.pin;
      const where = foreign ? ` [mount namespace of ${processText(foreign.process)}]` : "";
      return definedMembers({
        kind: it.kind,
        text: `pin ${path}${where}`,
        path,
        process: foreign?.process,
      });
    }
    case "attachment": {
      const { hook, process } = it.attachment;
      const netns = graph.foreignNamespace(hook);
      const users = process
        ? `perf event of ${processText(process)}`
        : netns && namespaceUsers(netns);
      const text = `attachment ${graph.hookText(hook)}${users ? ` [${users}]` : ""}`;
      return definedMembers({ kind: it.kind, text, ...named(hook), netns, process });
    }
    case "registration":
      return {
        kind: "attachment",
        text: `attachment struct_ops ${it.ops}`,
        hook: "struct_ops",
        target: it.ops,
      };
    case "slot": {
      const { relation, slot } = it.slot;
      const kind = ({ tail_call: "program_array", contains: "outer_map", runs: "map" } as const)[
        relation
      ];
      return { kind, text: `slot ${slot} of ${graph.label(it.by)}`, id: it.by.id, slot };
    }
    case "uses":
      return { kind: "program", text: graph.label(it.by), id: it.by.id };
    default: {
      const { hook } = graph.links.get(it.by.id) ?? {};
      const text = `${graph.label(it.by)}${it.kind === "targets" ? ", whose target it is" : ""}`;
      return definedMembers({ kind: "link" as const, text, id: it.by.id, ...named(hook) });
    }
  }
}
