import { ifPossible } from "../base/errors";
import { groupBy } from "../base/records";
import { listPins } from "../host/bpffs/pins";
import { Host } from "../host/host";
import { findHolders } from "../host/process/holders";
import { readStructOps, structOpsType } from "../link/struct-ops";
import { perfAttachments } from "../link/trace/perf-query";
import { BpfMap } from "../map/map";
import { mapTypeName } from "../map/traits";
import { Program } from "../program/program";
import { BPF_MAP_TYPE_STRUCT_OPS } from "../uapi/bpf";
import { type Hook, hookedPrograms } from "./hooks";
import { identify } from "./identity";
import { kprobeTarget, type PlacedLink, placedLinks, withOffset } from "./links";
import { mapContents } from "./map-contents";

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

const NODE_KINDS = { prog: "program", map: "map", link: "link" } as const;
/** The value of a struct_ops map starts with a reference count and a state, of 32 bits each. */
const [STATE_OFFSET, IN_USE] = [4, 1];

/**
 * What is attached where, what uses which map, and what keeps each of them loaded.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export function objectGraph(): ObjectGraph {
  using host = new Host();
  const graph = new GraphBuilder();
  addPrograms(graph);
  const links = placedLinks(host);
  addMaps(graph, links, host);
  addAttachments(graph, links, host);
  addKeepers(graph);
  return graph.finish();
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

  add(node: GraphNode): string {
    this.nodes.set(node.key, node);
    return node.key;
  }

  addHook({ type, target }: Hook): string {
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

function addPrograms(graph: GraphBuilder): void {
  for (const program of Program.all()) {
    const info = program.info();
    const key = graph.add({
      key: `program:${info.id}`,
      kind: "program",
      ...identify(program, info),
    });
    for (const id of program.mapIds(info)) graph.connect(key, "uses", `map:${id}`);
  }
}

function addMaps(graph: GraphBuilder, links: readonly PlacedLink[], host: Host): void {
  const linksOf = groupBy(links, ({ parent, structOpsMapId }) =>
    parent?.kind === "map" ? parent.id : structOpsMapId,
  );
  for (const map of BpfMap.all()) {
    const { id, type, name } = map.info();
    const key = graph.add({ key: `map:${id}`, kind: "map", id, type: mapTypeName(type), name });
    const own = linksOf.get(id) ?? [];
    for (const it of ifPossible(() => mapContents(map, host)) ?? []) {
      const isLinked = own.some((link) => link.programId === it.id && link.hook?.type === it.slot);
      if (!isLinked) graph.connect(key, it.relation, `${it.kind}:${it.id}`, it.slot);
    }
    const ops = type === BPF_MAP_TYPE_STRUCT_OPS && ifPossible(() => registeredOps(map, own, host));
    if (ops) {
      const hook = graph.addHook({ type: "struct_ops", target: ops });
      graph.connect(hook, "runs", own[0] ? `link:${own[0].id}` : key);
    }
  }
}

/** The kernel's name for what a struct_ops map implements, if the kernel is using the map. */
function registeredOps(map: BpfMap, links: readonly PlacedLink[], host: Host): string | undefined {
  const isInUse = links.length > 0 || readStructOps(map).readUInt32LE(STATE_OFFSET) === IN_USE;
  return isInUse ? structOpsType(map, host).opsName : undefined;
}

function addAttachments(graph: GraphBuilder, links: readonly PlacedLink[], host: Host): void {
  const linksOf = groupBy(links, ({ programId }) => programId);
  for (const link of links) addLink(graph, link);

  const attach = (hook: Hook, programId: number): void => {
    const isThere = (link: PlacedLink): boolean =>
      link.hook?.type === hook.type && link.hook.target === hook.target;
    if (linksOf.get(programId)?.some(isThere)) return;
    graph.connect(graph.addHook(hook), "runs", `program:${programId}`);
  };
  for (const { hook, programId } of host.get(hookedPrograms)) attach(hook, programId);
  for (const { kind, name, offset, address, programId } of perfAttachments()) {
    const isKprobe = kind === "kprobe" || kind === "kretprobe";
    const target = isKprobe ? kprobeTarget(name, offset, address) : withOffset(name, offset);
    // Before Linux 6.6 a perf link does not tell its place, but the event behind it does.
    const silent = linksOf
      .get(programId)
      ?.filter((link) => link.type === "perf_event" && !link.hook);
    if (!silent?.length) attach({ type: kind, target }, programId);
    else {
      const to = silent.length === 1 ? `link:${silent[0]?.id}` : `program:${programId}`;
      graph.connect(graph.addHook({ type: kind, target }), "runs", to);
    }
  }
}

function addLink(graph: GraphBuilder, link: PlacedLink): void {
  const { id, type, programId, hook, parent, structOpsMapId } = link;
  const key = graph.add({ key: `link:${id}`, kind: "link", id, type });
  graph.connect(key, "runs", structOpsMapId ? `map:${structOpsMapId}` : `program:${programId}`);
  if (!hook) return;
  if (!parent) graph.connect(graph.addHook(hook), "runs", key);
  else {
    const label = parent.kind === "map" ? hook.type : `${hook.type} ${hook.target}`;
    graph.connect(`${parent.kind}:${parent.id}`, "runs", key, label);
  }
}

function addKeepers(graph: GraphBuilder): void {
  for (const { kind, id, path } of listPins()) {
    if (kind === "btf") continue;
    const key = graph.add({ key: `pin:${path}`, kind: "pin", path });
    graph.connect(key, "pins", `${NODE_KINDS[kind]}:${id}`);
  }
  for (const kind of ["prog", "map", "link"] as const) {
    for (const [id, holders] of findHolders(kind)) {
      for (const { pid, comm } of holders) {
        const key = graph.add({ key: `process:${pid}`, kind: "process", pid, comm });
        graph.connect(key, "holds", `${NODE_KINDS[kind]}:${id}`);
      }
    }
  }
}
