import type { SystemError } from "../base/errors";
import type { Btf } from "../btf/btf";
import type { ProgramPlan } from "../relocate/plan";
import type { ObjectSpec, ProgramSpec } from "../spec/types";
import { looksUnoptimised } from "../spec/warnings";
import { type Capability, missingCapabilities } from "../sys/capabilities";
import { bpf_prog_type_names } from "../uapi/bpf";
import { EAGAIN } from "../uapi/errno";
import { offloadPlace, refusalReason, VerifierError } from "./errors";

export const UNOPTIMISED = "the object looks unoptimised: compile with -O2";

const COLUMN_BITS = 10;
const TAIL_CHARACTERS = 64 * 1024;
const STATISTICS = /^(processed \d+ insns|verification time|stack depth|subprog \d+ \()/;
/** Newer kernels follow their complaint with a report of many lines, which starts so. */
const REPORT_TITLE = "Verification failed: ";

const NEEDS_PERFMON = /^(kprobe|tracepoint|perf_event|raw_tracepoint|tracing|lsm|struct_ops|ext)/;
const NEEDS_NET_ADMIN =
  /^(sched_|xdp|lwt_|sk_(skb|msg|lookup)|flow_|cgroup_(?!skb)|sock_ops|ext|netfilter)/;

/** The last lines of a log, which may be hundreds of megabytes long. */
function tailOf(log: string): string[] {
  return log.slice(-TAIL_CHARACTERS).split("\n").filter(Boolean);
}

/** The end of a log, in two parts: the path up to the verifier's complaint, and what follows that. */
export function logEnding(log: string): { path: string[]; epilogue: string[] } {
  const lines = tailOf(log);
  const report = lines.findLastIndex((line) => line.startsWith(REPORT_TITLE));
  const end = report >= 0 ? report : lines.findLastIndex((line) => !STATISTICS.test(line)) + 1;
  return { path: lines.slice(0, end), epilogue: lines.slice(end) };
}

export interface VerifierStatistics {
  readonly instructions: number;
  readonly totalStates: number;
  readonly peakStates: number;
  /** Only in a log of level 4. */
  readonly microseconds: number | undefined;
}

export function verifierStatistics(log: string): VerifierStatistics | undefined {
  const tail = tailOf(log)
    .filter((line) => STATISTICS.test(line))
    .join("\n");
  const number = (pattern: RegExp): number | undefined => {
    const digits = pattern.exec(tail)?.[1];
    return digits === undefined ? undefined : Number(digits);
  };
  const instructions = number(/^processed (\d+) insns/m);
  if (instructions === undefined) return undefined;
  return {
    instructions,
    totalStates: number(/total_states (\d+)/) ?? 0,
    peakStates: number(/peak_states (\d+)/) ?? 0,
    microseconds: number(/^verification time (\d+) usec/m),
  };
}

/** Says why the kernel refused a program, in the terms of its source where that can be done. */
export function explainRefusal(
  plan: ProgramPlan,
  spec: ObjectSpec,
  log: string,
  cause: SystemError,
  offloadDevice: number | undefined,
): VerifierError {
  const { name } = plan.spec;
  if (cause.errno === EAGAIN) {
    const message = `program '${name}' was not verified: signals kept interrupting the verifier`;
    return new VerifierError(message, name, log, undefined, cause);
  }
  const lines = logEnding(log).path;
  const last = lines.findLast((line) => /^\d+: \([\da-f]{2}\) /.test(line));
  const index = last === undefined ? -1 : Number.parseInt(last, 10);
  const complaint = lines.at(-1);
  const reason =
    plan.poisoned.get(index) ??
    (complaint === undefined
      ? refusalReason(cause, capabilitiesFor(plan.type))
      : complaint + stricterFor() + buildAdvice(plan.spec, spec, complaint));
  return new VerifierError(
    `program '${name}' was refused${offloadPlace(offloadDevice)}: ${reason}`,
    name,
    log,
    sourceAt(plan, spec.btf, index),
    cause,
  );
}

/** Where the cause lies in how the object was built, not in the program. */
function buildAdvice(program: ProgramSpec, { license }: ObjectSpec, complaint: string): string {
  if (looksUnoptimised(program)) return `; ${UNOPTIMISED}`;
  if (!complaint.includes("GPL")) return "";
  return license
    ? `; the object's license is '${license}'`
    : `; the object has no license section: add char LICENSE[] SEC("license") = "GPL", or load it with 'license GPL'`;
}

function capabilitiesFor(type: number): Capability[] {
  const name = bpf_prog_type_names[type] ?? "";
  const needs: Capability[] = ["CAP_BPF"];
  if (NEEDS_PERFMON.test(name)) needs.push("CAP_PERFMON");
  if (NEEDS_NET_ADMIN.test(name)) needs.push("CAP_NET_ADMIN");
  return needs;
}

function stricterFor(): string {
  const missing = missingCapabilities(["CAP_BPF", "CAP_PERFMON"]);
  return missing.length > 0 ? ` (the verifier allows less without ${missing.join(" and ")})` : "";
}

function sourceAt(
  { lineInfo }: ProgramPlan,
  btf: Btf | undefined,
  index: number,
): string | undefined {
  const record = lineInfo.findLast(
    (it) => it.index <= index && it.lineAndColumn >>> COLUMN_BITS > 0,
  );
  if (!record || !btf) return undefined;
  const place = `${btf.string(record.fileName)}:${record.lineAndColumn >>> COLUMN_BITS}`;
  const text = btf.string(record.sourceLine).trim();
  return text ? `${place}: ${text}` : place;
}
