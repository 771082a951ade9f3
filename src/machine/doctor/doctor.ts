import type { Machine, ObjectReference } from "../model";
import { ReferenceGraph } from "../references";
import { type Finding, SEVERITIES, type Verdict } from "./finding";
import { emptyProgramArray, fullRing, largeAndEmpty, nearlyFull } from "./map-checks";
import { detachedLink, intrusiveHelpers, recursionMisses, unattached } from "./program-checks";
import { Fixes } from "./remedies";

/**
 * What is wrong on a machine, the gravest first. How full maps are is judged only if it was read with
 * `entries`, and helpers only with `calls`. Only a machine that was read with `calls`, and wholly seen,
 * gets remedies that unload.
 * @throws Nothing.
 * @kernel none
 */
export function diagnose(machine: Machine): Finding[] {
  const graph = new ReferenceGraph(machine);
  const fixes = new Fixes(graph);
  const about = (object: ObjectReference, verdicts: (Verdict | undefined)[]): Finding[] =>
    verdicts.flatMap((it) => {
      if (!it) return [];
      const { severity, check, problem, why, fix } = it;
      const name = graph.name(object);
      return {
        severity,
        check,
        ...object,
        name,
        problem: `${graph.label(object)} ${problem}`,
        why,
        ...fix,
      };
    });
  const findings = [
    ...machine.programs.flatMap((it) => {
      const object = { kind: "program", id: it.id } as const;
      const checks = [unattached, recursionMisses, intrusiveHelpers];
      return about(
        object,
        checks.map((check) => check(it, object, graph, fixes)),
      );
    }),
    ...machine.maps.flatMap((it) => {
      const object = { kind: "map", id: it.id } as const;
      const checks = [emptyProgramArray, nearlyFull, largeAndEmpty, fullRing];
      return about(
        object,
        checks.map((check) => check(it, object, graph, fixes)),
      );
    }),
    ...machine.links.flatMap((it) =>
      about({ kind: "link", id: it.id }, [detachedLink(it, graph, fixes)]),
    ),
  ];
  return findings.sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
}
