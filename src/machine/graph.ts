import { groupBy } from "../base/records";
import { type Hook, ownerOfHook } from "../link/hook/hook";
import { type HookName, hookName, type Namespaces } from "../link/hook/wording";
import { keyOf, type Machine, type MachineLink, slotsWithoutLinks } from "./model";
import { readMachine } from "./read/read";

/** `key` is unique in a graph: the kind, a colon, and what tells the node from others of its kind. */
export type GraphNode = Readonly<
  { key: string } & (
    | { kind: "hook"; type: string; target: string }
    | { kind: "link"; id: number; type: string }
    | { kind: "program" | "map"; id: number; type: string; name: string }
    | { kind: "pin"; path: string }
    | { kind: "process"; pid: number; comm: string }
  )
>;

export type GraphEdge = {
  readonly from: string;
  readonly to: string;
  /** `runs` leads from a hook, through a link or a map if there is one, to a program. */
  readonly kind: "runs" | "uses" | "tail_call" | "contains" | "pins" | "holds";
  /** Where in a map the edge starts, or which function of a program. */
  readonly label?: string | undefined;
};

export interface ObjectGraph {
  readonly nodes: readonly GraphNode[];
  readonly edges: readonly GraphEdge[];
}

/**
 * What is attached where, what uses which map, and what keeps each of them loaded. By default it
 * reads this machine, and leaves out what this process holds.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export function objectGraph(machine: Machine = withoutOwnHolds(readMachine())): ObjectGraph {
  const graph = new GraphBuilder(new Map(machine.namespaces.map((it) => [it.inode, it])));
  for (const { id, type, name, mapIds } of machine.programs) {
    const key = graph.add({ key: `program:${id}`, kind: "program", id, type, name });
    for (const mapId of mapIds) graph.connect(key, "uses", `map:${mapId}`);
  }
  addMaps(graph, machine);
  for (const link of machine.links) addLink(graph, link);
  for (const { hook, programId, linkId } of machine.attachments) {
    if (!linkId) graph.connect(graph.addHook(graph.nameOf(hook)), "runs", `program:${programId}`);
  }
  addHolders(graph, machine);
  return graph.finish();
}

function withoutOwnHolds(machine: Machine): Machine {
  return { ...machine, holds: machine.holds.filter((it) => it.process.pid !== process.pid) };
}

/**
 * The part that leads to these programs or that they lead to, with its pins and processes.
 * @throws Nothing.
 * @kernel none
 */
export function graphAround({ nodes, edges }: ObjectGraph, programIds: number[]): ObjectGraph {
  const working = edges.filter((edge) => !isKeeping(edge));
  const reach = (near: "from" | "to", far: "from" | "to"): Set<string> => {
    const steps = groupBy(working, (edge) => edge[near]);
    const reached = new Set(programIds.map((id) => `program:${id}`));
    for (const key of reached) for (const edge of steps.get(key) ?? []) reached.add(edge[far]);
    return reached;
  };
  const kept = new Set([...reach("from", "to"), ...reach("to", "from")]);
  for (const edge of edges) if (isKeeping(edge) && kept.has(edge.to)) kept.add(edge.from);
  return {
    nodes: nodes.filter(({ key }) => kept.has(key)),
    edges: edges.filter(({ from, to }) => kept.has(from) && kept.has(to)),
  };
}

/** Whether the edge starts at a pin or a process. */
export function isKeeping({ kind }: GraphEdge): boolean {
  return kind === "pins" || kind === "holds";
}

class GraphBuilder {
  private readonly nodes = new Map<string, GraphNode>();
  private readonly edges = new Map<string, GraphEdge>();

  constructor(private readonly namespaces: Namespaces) {}

  nameOf(hook: Hook): HookName {
    return hookName(hook, this.namespaces);
  }

  add(node: GraphNode): string {
    this.nodes.set(node.key, node);
    return node.key;
  }

  addHook({ type, target }: HookName): string {
    return this.add({ key: `hook:${type}:${target}`, kind: "hook", type, target });
  }

  connect(from: string, kind: GraphEdge["kind"], to: string, label?: string): void {
    this.edges.set(`${from}\0${to}\0${label}`, { from, to, kind, label });
  }

  /** Objects come and go during the survey, so an edge may have lost an end, and a pin its edge. */
  finish(): ObjectGraph {
    const { nodes } = this;
    const edges = [...this.edges.values()].filter((it) => nodes.has(it.from) && nodes.has(it.to));
    const sources = new Set(edges.map(({ from }) => from));
    return { nodes: [...nodes.values()].filter((it) => "id" in it || sources.has(it.key)), edges };
  }
}

function addMaps(graph: GraphBuilder, machine: Machine): void {
  for (const { id, type, name } of machine.maps) {
    graph.add({ key: `map:${id}`, kind: "map", id, type, name });
  }
  for (const it of slotsWithoutLinks(machine)) {
    graph.connect(`map:${it.mapId}`, it.relation, keyOf(it), it.slot);
  }
  const linksOf = groupBy(machine.links, ({ structOpsMapId }) => structOpsMapId);
  for (const { mapId, ops } of machine.registrations) {
    const [link] = linksOf.get(mapId) ?? [];
    const hook = graph.addHook({ type: "struct_ops", target: ops });
    graph.connect(hook, "runs", link ? `link:${link.id}` : `map:${mapId}`);
  }
}

function addLink(graph: GraphBuilder, link: MachineLink): void {
  const { id, type, programId, hook, structOpsMapId } = link;
  const key = graph.add({ key: `link:${id}`, kind: "link", id, type });
  graph.connect(key, "runs", structOpsMapId ? `map:${structOpsMapId}` : `program:${programId}`);
  if (!hook) return;
  const [owner, name] = [ownerOfHook(hook), graph.nameOf(hook)];
  if (!owner) graph.connect(graph.addHook(name), "runs", key);
  else
    graph.connect(
      keyOf(owner),
      "runs",
      key,
      owner.kind === "map" ? name.type : `${name.type} ${name.target}`,
    );
}

function addHolders(graph: GraphBuilder, { pins, holds }: Machine): void {
  for (const pin of pins) {
    const { path, pathHex } = pin;
    graph.connect(
      graph.add({ key: `pin:${pathHex ?? path}`, kind: "pin", path }),
      "pins",
      keyOf(pin),
    );
  }
  for (const hold of holds) {
    const { pid, comm } = hold.process;
    const key = graph.add({ key: `process:${pid}`, kind: "process", pid, comm });
    graph.connect(key, "holds", keyOf(hold));
  }
}
