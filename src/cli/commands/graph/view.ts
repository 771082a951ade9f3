import type { GraphEdge, GraphNode, ObjectGraph } from "../../../machine";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { drawGraph } from "./dot";

export function printGraph(graph: ObjectGraph, out: Output): void {
  const { nodes, edges } = graph;
  if (out.format === "plain") out.text(drawGraph(graph));
  else if (out.format === "table") out.table(edgeColumns(nodes), edges);
  else if (out.format === "json") out.item({ nodes, edges });
  else for (const record of [...nodes, ...edges]) out.item(record);
}

function edgeColumns(nodes: readonly GraphNode[]): Column<GraphEdge>[] {
  const texts = new Map(nodes.map((node) => [node.key, nodeText(node)]));
  return [
    { title: "FROM", cell: (it) => texts.get(it.from) },
    { title: "EDGE", cell: (it) => it.kind },
    { title: "TO", cell: (it) => texts.get(it.to) },
    { title: "LABEL", cell: (it) => it.label },
  ];
}

function nodeText(node: GraphNode): string {
  if (node.kind === "process") return `${node.key} ${node.comm}`;
  return "name" in node ? `${node.key} ${node.name}` : node.key;
}
