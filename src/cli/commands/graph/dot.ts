import { groupBy } from "../../../base";
import { type GraphEdge, type GraphNode, isKeeping, type ObjectGraph } from "../../../machine";
import { printable } from "../../../text";

// Drawn as nodes of their own, pins and processes would bury the rest under their edges. So a pin is
// a line in its object's box, and a process is a frame around what it holds.

type NodeOf<K extends GraphNode["kind"]> = Extract<GraphNode, { kind: K }>;
type Drawn = Exclude<GraphNode, { kind: "pin" | "process" }>;

const COLORS = {
  hook: { fill: "#fff1cc", line: "#c99a1e" },
  link: { fill: "#f1f3f5", line: "#868e96" },
  program: { fill: "#d8e8fc", line: "#3b78c4" },
  map: { fill: "#def3e0", line: "#4a9a58" },
};
const [FAINT, PIN, PROCESS] = ["#555e68", "#a03a6c", "#6f55b5"];

const EDGE_STYLES: Partial<Record<GraphEdge["kind"], string>> = {
  runs: 'color="#343a40", weight=4',
  uses: `color="${COLORS.map.line}", arrowhead=vee, tailport=e`,
  tail_call: `color="${COLORS.program.line}", style=dashed, penwidth=1.4`,
  contains: `color="${COLORS.map.line}", style=dashed`,
};

const LONGEST_TEXT = 44;
/** Of an object's pins, an edge's slots, and a frame's processes. */
const MAX_LISTED = 3;

const PREAMBLE = `digraph bpf {
  graph [rankdir=LR, nodesep=0.16, ranksep=0.4, pad=0.15, fontname="Helvetica"];
  node [shape=box, fontname="Helvetica", fontsize=11, margin="0.12,0.05", height=0.3];
  edge [fontname="Helvetica", fontsize=9, fontcolor="${FAINT}", arrowsize=0.7];
`;

/** The graph in the DOT language, laid out from hooks on the left to maps on the right. */
export function drawGraph({ nodes, edges }: ObjectGraph): string {
  const byKey = new Map(nodes.map((node) => [node.key, node]));
  const incoming = groupBy(edges, ({ to }) => to);
  const holders = <K extends "pin" | "process">({ key }: Drawn, kind: K): NodeOf<K>[] =>
    (incoming.get(key) ?? [])
      .map(({ from }) => byKey.get(from))
      .filter((node): node is NodeOf<K> => node?.kind === kind);

  const boxes = shareBoxes(nodes.filter(isDrawn), edges, byKey);
  const names = new Map<string, string>();
  for (const [index, box] of boxes.entries()) {
    for (const { key } of box)
      names.set(key, `${box[0].kind}${"id" in box[0] ? box[0].id : index}`);
  }

  let text = PREAMBLE;
  const frames = groupBy(boxes, ([node]) =>
    holders(node, "process")
      .map(({ pid }) => pid)
      .join(),
  );
  for (const [index, framed] of [...frames.values()].entries()) {
    const statements = framed.map((box) => {
      const labels = box.map((node) => label(node, holders(node, "pin")));
      return `${names.get(box[0].key)} [${boxAttributes(box[0].kind, labels)}];\n`;
    });
    const processes = framed[0] ? holders(framed[0][0], "process") : [];
    text += frame(index, processes, statements);
  }

  const arrows = groupBy(
    edges.filter((edge) => !isKeeping(edge)),
    ({ from, to }) => `${names.get(from)} -> ${names.get(to)}`,
  );
  for (const [ends, parallel] of arrows) text += `  ${ends} [${arrowAttributes(parallel)}];\n`;
  return `${text}}\n`;
}

function isDrawn(node: GraphNode): node is Drawn {
  return node.kind !== "pin" && node.kind !== "process";
}

type Box = [Drawn, ...Drawn[]];

/** Maps that have the same users and holders share a box, and so need one arrow from each user. */
function shareBoxes(
  nodes: readonly Drawn[],
  edges: readonly GraphEdge[],
  byKey: ReadonlyMap<string, GraphNode>,
): Box[] {
  const sources = new Set(edges.map(({ from }) => from));
  const incoming = groupBy(edges, ({ to }) => to);
  const likeness = ({ kind, key }: Drawn): string => {
    if (kind !== "map" || sources.has(key)) return key;
    const users = (incoming.get(key) ?? []).filter(({ from }) => byKey.get(from)?.kind !== "pin");
    return users.length > 0 ? `like ${users.map(({ from, label }) => [from, label])}` : key;
  };
  return [...groupBy(nodes, likeness).values()] as Box[];
}

function frame(index: number, processes: NodeOf<"process">[], statements: string[]): string {
  if (processes.length === 0) return statements.map((it) => `  ${it}`).join("");
  const title = listed(processes.map(({ comm, pid }) => `${comm} (pid ${pid})`)).map(html);
  return `  subgraph cluster_${index} {
    graph [label=<<b>${title.join(", ")}</b>>, labeljust=l, fontsize=11, fontcolor="${PROCESS}", color="${PROCESS}", style="rounded,dashed"];
${statements.map((it) => `    ${it}`).join("")}  }\n`;
}

function label(node: Drawn, pins: readonly NodeOf<"pin">[]): string {
  const small = (text: string, color = FAINT): string =>
    `<font point-size="9" color="${color}">${html(text)}</font>`;
  const paths = listed(pins.map(({ path }) => path)).map((path) => small(path, PIN));
  if (node.kind === "hook") {
    return node.target ? `${html(node.target)}<br/>${small(node.type)}` : html(node.type);
  }
  if (node.kind === "link") return [small(`link ${node.id}`), ...paths].join("<br/>");
  const kind = small(`${node.type} ${node.kind === "map" ? "map" : "prog"} ${node.id}`);
  const name = html(node.name || "(no name)");
  return [node.kind === "program" ? `<b>${name}</b>` : name, kind, ...paths].join("<br/>");
}

function boxAttributes(kind: Drawn["kind"], labels: readonly string[]): string {
  const { fill, line } = COLORS[kind];
  if (kind !== "map") {
    const style = kind === "hook" ? "filled" : "filled,rounded";
    return `label=<${labels.join("")}>, style="${style}", fillcolor="${fill}", color="${line}"`;
  }
  const rows = labels.map((it) => `<tr><td>${it}</td></tr>`).join("");
  const look = `border="1" cellborder="0" cellspacing="0" cellpadding="4" bgcolor="${fill}" color="${line}"`;
  return `shape=plain, label=<<table ${look}>${rows}</table>>`;
}

function arrowAttributes(parallel: readonly GraphEdge[]): string {
  const { kind, from, to } = parallel[0] as GraphEdge;
  // It passes the column of links, so that programs line up whether they have one or not.
  const length = from.startsWith("hook:") && to.startsWith("program:") ? ", minlen=2" : "";
  const slots = listed([...new Set(parallel.flatMap(({ label }) => label ?? []))]).join(", ");
  const text = kind === "tail_call" ? `tail call ${slots}` : slots;
  return `${EDGE_STYLES[kind]}${length}${text && `, label=<${html(text)}>`}`;
}

function listed(items: readonly string[]): string[] {
  if (items.length <= MAX_LISTED + 1) return [...items];
  return [...items.slice(0, MAX_LISTED), `and ${items.length - MAX_LISTED} more`];
}

/** Text for an HTML-like label. A long one loses its middle, since a path says most at its end. */
function html(text: string): string {
  const characters = [...printable(text).replace(/[\t\ufffe\uffff]/g, " ")];
  const excess = characters.length - LONGEST_TEXT;
  if (excess > 0) characters.splice(LONGEST_TEXT / 4, excess + 1, "…");
  // Graphviz expands \N and its kind even here.
  return characters
    .join("")
    .replaceAll("\\", "\\\\")
    .replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
