import { inUse } from "../in-use";
import type { Machine, ObjectReference } from "../model";
import { ReferenceGraph } from "../references";
import { type Check, type Finding, SEVERITIES } from "./finding";
import { emptyProgramArray, fullRing, largeAndEmpty, nearlyFull } from "./map-checks";
import { canDeny, emptySlots, intrusiveHelpers, recursionMisses } from "./program-checks";
import {
  blockedPrograms,
  detachedLink,
  idleDispatcher,
  neverRuns,
  unattached,
  unreachableMap,
} from "./reach-checks";
import { Fixes } from "./remedies";

/**
 * What is wrong on a machine, the gravest first. How full maps are is judged only if it was read with
 * `entries`, and what programs do only with `calls`.
 * @throws Nothing.
 * @kernel none
 */
export function diagnose(machine: Machine): Finding[] {
  const graph = new ReferenceGraph(machine);
  const useOf = inUse(graph);
  const shared = { graph, useOf, fixes: new Fixes(graph, useOf), blocked: blockedPrograms(graph) };
  const examine = <T extends { id: number }>(
    kind: ObjectReference["kind"],
    records: readonly T[],
    checks: readonly Check<T>[],
  ): Finding[] =>
    records.flatMap((record) => {
      const object = { kind, id: record.id };
      const subject = { ...shared, object, use: useOf(object) };
      return checks
        .flatMap((check) => check(record, subject) ?? [])
        .map(({ severity, check, problem, why, fix }) => ({
          ...{ severity, check, ...object, name: graph.name(object) },
          ...{ problem: `${graph.label(object)} ${problem}`, why, ...fix },
        }));
    });
  const ofPrograms = [
    unattached,
    idleDispatcher,
    neverRuns,
    emptySlots,
    recursionMisses,
    intrusiveHelpers,
    canDeny,
  ];
  const ofMaps = [emptyProgramArray, nearlyFull, largeAndEmpty, fullRing, unreachableMap];
  const findings = [
    ...examine("program", machine.programs, ofPrograms),
    ...examine("map", machine.maps, ofMaps),
    ...examine("link", machine.links, [detachedLink]),
  ];
  return findings.sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
}
