import { CALL } from "../../insn/instruction";
import type { ProgramPlan } from "../../relocate/plan";
import { bpf_func_id_names } from "../../uapi/bpf";
import type { Trace, TracedValue } from "./trace";
import type { Hotspot, RefusalKind, StackFrame } from "./types";

/** All that is known of one refusal. */
export interface Evidence {
  readonly program: ProgramPlan;
  readonly license: string;
  /** Those of the object's file. */
  readonly warnings: readonly string[];
  readonly log: string;
  readonly complaint: string;
  readonly trace: Trace;
  /** Takes the program through the verifier once more, so it is slow. */
  hotspots(): Hotspot[];
}

/** A diagnosis with instructions in place of source lines. */
export interface Finding {
  readonly kind: RefusalKind;
  readonly message: string;
  readonly hint: string | undefined;
  /** Where it is not the instruction at which the verifier stopped. */
  readonly at?: number | undefined;
  readonly calls?: readonly number[] | undefined;
  readonly origin?: readonly [instruction: number | undefined, note: string] | undefined;
  readonly branch?: number | undefined;
  readonly frames?: readonly StackFrame[] | undefined;
  readonly hotspots?: readonly Hotspot[] | undefined;
}

/** One complaint, in the wordings of every kernel. `explain` gets the groups of the pattern. */
export interface Rule {
  readonly pattern: RegExp;
  explain(evidence: Evidence, ...groups: (string | undefined)[]): Finding;
}

/** A complaint that tells all by itself. */
export function plain(pattern: RegExp, kind: RefusalKind, message: string, hint: string): Rule {
  return { pattern, explain: () => ({ kind, message, hint }) };
}

/** The name of the helper or the kfunc that an instruction calls, if it calls one. */
export function helperAt(trace: Trace, index: number | undefined): string | undefined {
  if (index === undefined || !trace.has(index)) return undefined;
  const { code, src, imm } = trace.instruction(index);
  const name = code === CALL && src === 0 ? bpf_func_id_names[imm] : undefined;
  return name ? `bpf_${name}` : trace.kfuncs.get(index);
}

/** The register that a complaint names, by itself or as an argument that counts from 0. */
export function argumentNumber(complaint: string): number | undefined {
  const named = /\bR(\d+)\b/.exec(complaint)?.[1];
  if (named !== undefined) return Number(named);
  const argument = /\barg ?#?(\d)\b/.exec(complaint)?.[1];
  return argument === undefined ? undefined : Number(argument) + 1;
}

/** The value that the complaint is about: the register or argument that it names, or else the address. */
export function offender({ complaint, trace }: Evidence): TracedValue | undefined {
  const number = argumentNumber(complaint);
  return number === undefined ? trace.address : trace.value(number);
}
