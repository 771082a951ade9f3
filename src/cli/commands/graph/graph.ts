import { graphAround, objectGraph } from "../../../observe";
import { command } from "../../command";
import { noMoreWords, optional } from "../../grammar/combinators";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { printGraph } from "./view";

export default command({
  summary: "Draw what is attached where, and what uses which map",
  description: `The graph has hooks, links, programs, tail calls, maps, pins and processes. It is printed in
the DOT language, for Graphviz; as nodes and edges with -j or --ndjson; or as a list of edges with
--table. With PROG, it has only what leads to that program and what that program leads to.

Devices are those of this network namespace, and pins those of this mount namespace.`,
  example: "graph name filter",
  args: { program: optional(programSelector), end: noMoreWords },
  run({ program }, { out }) {
    const ids = program?.readEach((handle) => handle.info().id);
    const graph = reword("can't list BPF objects", objectGraph);
    printGraph(ids ? graphAround(graph, ids) : graph, out);
  },
});
