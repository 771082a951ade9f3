import { TsbpfError } from "../base/errors";
import { definedMembers } from "../base/records";
import { type NetworkNamespace, namespaceUsers } from "../host/namespace/network";
import { type ProcessDescription, processText } from "../host/process/workload";
import { type Estimated, type MemoryFigure, totalMemory } from "../map/memory";
import { keyOf, type Machine, type ObjectReference } from "./model";
import { hookText, type Reference, ReferenceGraph } from "./references";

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

/** A program or a map, and its memory in bytes. */
export type SizedObject = ObjectReference & {
  readonly name: string;
  readonly bytes: number;
  readonly estimated?: Estimated | undefined;
};

/** A record of `-j prog why` and `-j map why`. */
export type Explanation = ObjectReference & {
  readonly type: string;
  readonly name: string;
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
    "tc actions outside BPF filters",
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
  const { frees, stays } = freedWith(graph, object);
  const { memory, estimated } = freedMemory(frees);
  const invisible = [...unheld].flatMap((it) => INVISIBLE_HOLDERS[it]);
  return definedMembers({
    kind,
    id,
    type: record.type,
    name: graph.name(object),
    chains,
    truncated,
    frees,
    bytes_freed: memory,
    estimated,
    stays,
    invisible: unheld.size > 0 ? [...invisible, ...INVISIBLE_HOLDERS.any] : undefined,
  });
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
    if (references.length === 0) {
      unheld.add(held.kind);
      if (trail.length > 0) chains.push([...trail, { kind: "unknown", text: "no holder found" }]);
    }
    visiting.add(keyOf(held));
    for (const reference of references) {
      if (chains.length >= MAX_CHAINS || ++steps > MAX_STEPS || trail.length >= MAX_CHAIN_LENGTH) {
        truncated = true;
        break;
      }
      if (!("by" in reference)) chains.push([...trail, stepOf(graph, reference)]);
      else if (!visiting.has(keyOf(reference.by))) {
        follow(reference.by, [...trail, stepOf(graph, reference)], isCall(reference));
      }
    }
    visiting.delete(keyOf(held));
  };
  follow(object, [], false);
  if (chains.length === 0) unheld.add(object.kind);
  return { chains, truncated, unheld };
}

function isCall(reference: Reference): boolean {
  return reference.kind === "slot" && reference.slot.relation === "tail_call";
}

function stepOf(graph: ReferenceGraph, it: Reference): ChainStep {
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
      const { hook, site } = it.attachment;
      const netns = graph.foreignNamespace(it.attachment);
      const process = site.kind === "perf" ? site.process : undefined;
      const users = process
        ? `perf event of ${processText(process)}`
        : netns && namespaceUsers(netns);
      const text = `attachment ${hookText(hook)}${users ? ` [${users}]` : ""}`;
      return definedMembers({
        kind: it.kind,
        text,
        hook: hook.type,
        target: hook.target,
        netns,
        process,
      });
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
      return definedMembers({
        kind: "link" as const,
        text,
        id: it.by.id,
        hook: hook?.type,
        target: hook?.target,
      });
    }
  }
}

export function freedMemory(frees: readonly SizedObject[]): MemoryFigure {
  return totalMemory(frees.map(({ bytes, estimated }) => ({ memory: bytes, estimated })));
}

/** What only this object keeps alive, directly or not, and what it shares with others. */
export function freedWith(
  graph: ReferenceGraph,
  object: ObjectReference,
): Pick<Explanation, "frees" | "stays"> {
  const freed = [object];
  const keys = new Set([keyOf(object)]);
  const released = new Map<string, { to: ObjectReference; count: number }>();
  for (const gone of freed) {
    for (const { to } of graph.from(gone)) {
      if (keys.has(keyOf(to))) continue;
      const count = (released.get(keyOf(to))?.count ?? 0) + 1;
      released.set(keyOf(to), { to, count });
      if (count < graph.to(to).length) continue;
      released.delete(keyOf(to));
      keys.add(keyOf(to));
      freed.push(to);
    }
  }
  const sized = (it: ObjectReference): SizedObject => {
    const { memory, estimated } = graph.memory(it);
    return definedMembers({
      kind: it.kind,
      id: it.id,
      name: graph.name(it),
      bytes: memory,
      estimated,
    });
  };
  return { frees: freed.map(sized), stays: Array.from(released.values(), ({ to }) => sized(to)) };
}
