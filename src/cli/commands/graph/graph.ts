import { graphAround, type Machine, objectGraph } from "../../../machine";
import { command } from "../../command";
import { noMoreWords, optional } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { programSelector } from "../prog/selector";
import { liveMachine, warnOfUnseen } from "../shared/machine";
import { chosenIds, withChoice } from "../shared/snapshot";
import { printGraph } from "./view";

function draw(machine: Machine, programIds: number[] | undefined, out: Output): void {
  const graph = objectGraph(machine);
  printGraph(programIds ? graphAround(graph, programIds) : graph, out);
  warnOfUnseen(machine, out);
}

export default command({
  summary: "Draw what is attached where, and what uses which map",
  description: `The graph has hooks, links, programs, tail calls, maps, pins and processes. It is printed in
the DOT language, for Graphviz; as nodes and edges with -j or --ndjson; or as a list of edges with
--table. With PROG, it has only what leads to that program and what that program leads to.

It covers every network namespace, and the pins of every mount namespace.`,
  example: "graph name filter",
  args: { program: optional(withChoice(programSelector)), end: noMoreWords },
  run({ program }, { out }) {
    const ids = program?.readEach((handle) => handle.info().id);
    draw(liveMachine(), ids, out);
  },
  fromSnapshot({ program }, { out }, snapshot) {
    draw(snapshot.machine, program && chosenIds(snapshot, "program", program.choice), out);
  },
});
