import type { SystemError } from "../base/errors";
import type { ProgramPlan } from "../relocate/plan";
import type { ObjectSpec, ProgramSpec } from "../spec/types";
import { looksUnoptimised } from "../spec/warnings";
import { type Capability, missingCapabilities, whyProgramIsForbidden } from "../sys/capabilities";
import { bpf_prog_type_names } from "../uapi/bpf";
import { EAGAIN, EPERM } from "../uapi/errno";
import { LICENSE_ADVICE } from "./diagnosis/flow-rules";
import type { Diagnosis } from "./diagnosis/types";
import { offloadPlace, refusalReason, VerifierError } from "./errors";

export const UNOPTIMISED = "the object looks unoptimised: compile with -O2";

const NEEDS_PERFMON = /^(kprobe|tracepoint|perf_event|raw_tracepoint|tracing|lsm|struct_ops|ext)/;
const NEEDS_NET_ADMIN =
  /^(sched_|xdp|lwt_|sk_(skb|msg|lookup)|flow_|cgroup_(?!skb)|sock_ops|ext|netfilter)/;

export interface Refusal {
  readonly cause: SystemError;
  readonly log: string;
  readonly diagnosis: Diagnosis | undefined;
  readonly offloadDevice: number | undefined;
}

/** Says why the kernel refused a program, in the terms of its source where that can be done. */
export function explainRefusal(
  plan: ProgramPlan,
  spec: ObjectSpec,
  { cause, log, diagnosis, offloadDevice }: Refusal,
): VerifierError {
  const { name } = plan.spec;
  if (cause.errno === EAGAIN) {
    const message = `program '${name}' was not verified: signals kept interrupting the verifier`;
    return new VerifierError(message, name, log, undefined, cause);
  }
  const reason = diagnosis
    ? reasonFor(diagnosis, plan.spec, spec)
    : reasonWithoutLog(cause, capabilitiesFor(plan.type));
  const how = plan.addition ? ` only with ${plan.addition}` : "";
  const message = `program '${name}' was refused${how}${offloadPlace(offloadDevice)}: ${reason}`;
  const { file, line, text } = diagnosis?.source ?? {};
  const source =
    file === undefined ? file : [`${file}:${line}`, text?.trim()].filter(Boolean).join(": ");
  return new VerifierError(message, name, log, source, cause, diagnosis);
}

function reasonWithoutLog(cause: SystemError, needs: readonly Capability[]): string {
  return cause.errno === EPERM && !cause.explanation
    ? `${cause.reason}; ${whyProgramIsForbidden(needs)}`
    : refusalReason(cause, needs);
}

function reasonFor(
  { kind, message, complaint }: Diagnosis,
  program: ProgramSpec,
  spec: ObjectSpec,
): string {
  return kind === "relocation" || !complaint
    ? message
    : complaint + stricterFor() + buildAdvice(program, spec, complaint);
}

/** Where the cause lies in how the object was built, not in the program. */
function buildAdvice(program: ProgramSpec, { license }: ObjectSpec, complaint: string): string {
  if (looksUnoptimised(program)) return `; ${UNOPTIMISED}`;
  if (!complaint.includes("GPL")) return "";
  return license
    ? `; the object's license is '${license}'`
    : `; the object has no license section: ${LICENSE_ADVICE}`;
}

export function capabilitiesFor(type: number): Capability[] {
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
