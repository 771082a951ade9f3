import type { Btf } from "../../btf/btf";
import { instructionCount } from "../../insn/instruction";
import { FEATURES } from "../../needs/features";
import { dated, lackOf } from "../../needs/judge";
import { parameterKinds, programNeeds } from "../../needs/needs";
import type { KernelProfile } from "../../needs/profile";
import type { ProgramPlan } from "../../relocate/plan";
import type { ObjectSpec } from "../../spec/types";
import { looksUnoptimised } from "../../spec/warnings";
import { calleesOf, complaintOf, pathOf } from "../verifier-log";
import { ARGUMENT_RULES } from "./argument-rules";
import { callsLeadingTo } from "./call-graph";
import { CALL_RULES, GLOBAL_RULES, STATE_RULES } from "./call-rules";
import { FLOW_RULES } from "./flow-rules";
import { MEMORY_RULES } from "./memory-rules";
import { POINTER_RULES } from "./pointer-rules";
import type { Evidence, Finding } from "./rule";
import { helperAt } from "./rule";
import { SourceMap } from "./source-map";
import { Trace } from "./trace";
import type { Diagnosis, Hotspot, SourcePlace } from "./types";

/** The refusals that may only mean that the kernel is too old. */
const LACKS: readonly Finding["kind"][] = [
  "unknown",
  "helper_not_allowed",
  "context_access",
  "sleepable",
  "global_function",
];

/** Undefined if the log has no complaint, and the kernel lacks nothing. `log` is of level 1 and 4, or for a program that is too complex, of level 4. */
export function diagnose(
  program: ProgramPlan,
  { btf, license, warnings }: ObjectSpec,
  log: string,
  hotspots: () => Hotspot[],
  kernel: () => KernelProfile | undefined = () => undefined,
): Diagnosis | undefined {
  const complaint = complaintOf(log);
  const count = instructionCount(program.code);
  const isInside = (index: number | undefined): index is number =>
    index !== undefined && index < count;
  const path = pathOf(log).filter(isInside);
  // A global function is verified by itself, so its path starts with its own arguments.
  const parameters = path[0] && btf ? parameterKinds(program, path[0], btf) : ["context" as const];
  const trace = new Trace(program, path, calleesOf(log), parameters);
  const byRule = complaint
    ? findingFor({ program, license, warnings, log, complaint, trace, hotspots }, kernel)
    : undefined;
  const mayBeLack = !byRule || LACKS.includes(byRule.kind);
  const finding =
    (mayBeLack ? lackFinding(program, btf, trace, complaint, kernel()) : undefined) ?? byRule;
  if (!finding) return undefined;

  const map = new SourceMap(program, btf);
  const placeOf = (index: number | undefined): SourcePlace | undefined =>
    isInside(index) ? map.place(index) : undefined;
  const { kind, message, hint, frames, at = trace.last } = finding;
  const source = placeOf(at);
  const origin = placeOf(finding.origin?.[0]);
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

/** A kernel looks at every instruction before it follows a path, and so may refuse without one. */
function lackFinding(
  program: ProgramPlan,
  btf: Btf | undefined,
  { last }: Trace,
  complaint: string,
  kernel: KernelProfile | undefined,
): Finding | undefined {
  const [, offset] = /invalid bpf_context access off=(\d+)/.exec(complaint) ?? [];
  const reach = {
    has: (index: number): boolean => index === (last ?? index),
    contextReads: new Map(offset && last !== undefined ? [[last, Number(offset)]] : []),
  };
  const isOfPrototype = /\(\) is not supported yet/.test(complaint);
  const lacks = programNeeds(program, btf, reach).flatMap(({ feature, index }) => {
    const isMeant = isOfPrototype
      ? feature === FEATURES.pointerArguments
      : last === undefined || index === last;
    const lack = kernel && isMeant ? lackOf(feature, kernel) : undefined;
    return lack ? { index, ...lack } : [];
  });
  if (lacks.length === 0) return undefined;
  return {
    kind: "missing_feature",
    message: lacks.map(({ message }) => message).join("; "),
    at: lacks[0]?.index,
    hint: looksUnoptimised(program.spec)
      ? "Compile with -O2."
      : `Do without it, or put it in a program that is loaded only on kernels that ${lacks.some((it) => it.isLeftOut) ? "are built with it" : "have it"}; 'tsbpf object check' lists all that a kernel lacks.`,
  };
}

function findingFor(evidence: Evidence, kernel: () => KernelProfile | undefined): Finding {
  const { program, trace, complaint } = evidence;
  const poison = program.poisoned.get(trace.last ?? -1);
  if (poison) {
    const hint = / has another (type|size) /.test(poison)
      ? "Declare it with the type that 'tsbpf btf dump' shows for this kernel; where kernels differ, declare a flavour such as NAME___old for each, and choose one by a guard."
      : "Guard the use with bpf_core_field_exists, bpf_ksym_exists or their like, so that this kernel never reaches it.";
    return { kind: "relocation", message: dated(poison, kernel()).message, hint };
  }
  const lacksSize =
    trace.value(2)?.sort !== "constant" && !/\bR1 (type=|!read_ok)|NULL/.test(complaint);
  if (
    helperAt(trace, trace.last) === "bpf_trace_printk" &&
    lacksSize &&
    /\bR[12]\b/.test(complaint)
  )
    return {
      kind: "argument",
      message: "bpf_trace_printk takes a format, its size, and only then the values",
      hint: "Call bpf_printk, which fills in the size.",
    };
  const copies = /^bpf_(probe_read|copy_from_user)/.test(helperAt(trace, trace.last) ?? "");
  if (
    copies &&
    /^R2\b/.test(complaint) &&
    trace.value(3)?.sort === "constant" &&
    trace.value(2)?.sort !== "constant"
  )
    return {
      kind: "argument",
      message: "the size has no bound, and the address to read from is a constant",
      hint: "Pass the destination, then its size, and last the source; memcpy has another order.",
    };
  for (const { pattern, explain } of [
    ...FLOW_RULES,
    ...GLOBAL_RULES,
    ...ARGUMENT_RULES,
    ...POINTER_RULES,
    ...STATE_RULES,
    ...CALL_RULES,
    ...MEMORY_RULES,
  ]) {
    const match = pattern.exec(complaint);
    if (match) return explain(evidence, ...match.slice(1));
  }
  return { kind: "unknown", message: complaint, hint: undefined };
}
