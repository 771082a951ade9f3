import { instructionCount } from "../../insn/instruction";
import type { ProgramPlan } from "../../relocate/plan";
import type { ObjectSpec } from "../../spec/types";
import { complaintOf, pathOf } from "../verifier-log";
import { callsLeadingTo } from "./call-graph";
import { FLOW_RULES } from "./flow-rules";
import { MEMORY_RULES } from "./memory-rules";
import type { Evidence, Finding } from "./rule";
import { SourceMap } from "./source-map";
import { Trace } from "./trace";
import type { Diagnosis, Hotspot, SourcePlace } from "./types";

/** Undefined if the log has no complaint. `log` is of level 1 and 4, or for a program that is too complex, of level 4. */
export function diagnose(
  program: ProgramPlan,
  { btf, license }: ObjectSpec,
  log: string,
  hotspots: () => Hotspot[],
): Diagnosis | undefined {
  const complaint = complaintOf(log);
  if (!complaint) return undefined;
  const count = instructionCount(program.code);
  const isInside = (index: number | undefined): index is number =>
    index !== undefined && index < count;
  const trace = new Trace(program, pathOf(log).filter(isInside));
  const finding = findingFor({ program, license, log, complaint, trace, hotspots });

  const map = new SourceMap(program, btf);
  const placeOf = (index: number | undefined): SourcePlace | undefined =>
    isInside(index) ? map.place(index) : undefined;
  const { kind, message, hint, frames, at = trace.last } = finding;
  const source = placeOf(at);
  const origin = placeOf(finding.origin?.[0]);
  // A global function is verified by itself, so its path starts with no call.
  const first =
    trace.path[0] ?? program.functions.findLast(({ start }) => start <= (at ?? 0))?.start ?? 0;
  const calls = finding.calls ?? [...callsLeadingTo(program, first), ...trace.calls];
  return {
    kind,
    message,
    complaint,
    source: source && { ...source, excerpt: map.excerpt(source) },
    origin: origin && finding.origin && { ...origin, note: finding.origin[1] },
    branch: placeOf(finding.branch),
    calls: calls.map((it) => map.place(it)),
    frames,
    hotspots: finding.hotspots,
    hint,
  };
}

function findingFor(evidence: Evidence): Finding {
  const { program, trace, complaint } = evidence;
  const poison = program.poisoned.get(trace.last ?? -1);
  if (poison) {
    const hint =
      "Guard the use with bpf_core_field_exists, bpf_ksym_exists or their like, so that this kernel never reaches it.";
    return { kind: "relocation", message: poison, hint };
  }
  for (const { pattern, explain } of [...FLOW_RULES, ...MEMORY_RULES]) {
    const match = pattern.exec(complaint);
    if (match) return explain(evidence, ...match.slice(1));
  }
  return { kind: "unknown", message: complaint, hint: undefined };
}
