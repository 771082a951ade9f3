import { FormatError, systemCause, TsbpfError } from "../base/errors";
import { Warnings } from "../base/warnings";
import { instructionCount } from "../insn/instruction";
import type { ProgramPlan } from "../relocate/plan";
import { RelocationError } from "../relocate/target";
import type { ObjectSpec, ProgramSpec } from "../spec/types";
import { missingCapabilities } from "../sys/capabilities";
import { EACCES, EAGAIN, EMFILE, ENFILE, ENOMEM, ENOSYS, EPERM } from "../uapi/errno";
import { deepestChain, stackBytes } from "./diagnosis/call-graph";
import type { Hotspot } from "./diagnosis/types";
import { LoadError, VerifierError } from "./errors";
import { loadObject } from "./load/load";
import type { ResolvedOptions } from "./load/options";
import {
  framesOf,
  LOG_STATISTICS,
  type VerifierStatistics,
  verifierStatistics,
} from "./verifier-log";

/** Even a whole log lacks a few steps, such as the one that fails. */
const LOGGED_SHARE = 0.9;
const SHORTAGES = [EAGAIN, EMFILE, ENFILE, ENOMEM];
const DENIALS = [EPERM, EACCES, ENOSYS];

/** What the verifier made of one program. */
export interface Verdict {
  readonly program: string;
  readonly section: string;
  /** Why the program does not load; undefined if it does. */
  readonly failure: TsbpfError | undefined;
  /** Whether `failure` may be the machine's and not the program's: a lack of privilege, memory or kernel BTF. */
  readonly blocked: boolean;
  /** Undefined if the program never reached the verifier. */
  readonly statistics: VerifierStatistics | undefined;
  /** Its instructions, with those of its subprograms. Undefined if it could not be relocated. */
  readonly size: number | undefined;
  /** The bytes of its machine code, if it has any. */
  readonly jitSize: number | undefined;
  /** The bytes of stack of its deepest chain of calls, if it was accepted. */
  readonly stackDepth: number | undefined;
  /** The costliest lines first, if they were asked for. */
  readonly hotspots: readonly Hotspot[] | undefined;
  /** Those of the object too. */
  readonly warnings: readonly string[];
}

export interface VerifyOptions {
  /** Lists this many of the source lines on which the verifier spends most. It verifies each program once more. */
  readonly hotspots?: number | undefined;
}

/** Loads one program by itself, with maps of its own, and removes it again. */
export function verifyProgram(
  spec: ObjectSpec,
  { name, section }: ProgramSpec,
  options: ResolvedOptions & VerifyOptions,
): Verdict {
  const warnings = new Warnings(options.onWarning);
  let plan: ProgramPlan | undefined;
  let hotspots: Hotspot[] | undefined;
  let log = "";
  let jitSize: number | undefined;
  let failure: TsbpfError | undefined;
  try {
    using loaded = loadObject(spec, {
      ...options,
      onWarning: warnings.add,
      only: [name],
      pinRoot: false,
      logLevel: (options.logLevel ?? 0) | LOG_STATISTICS,
      onPlanned(planned, findHotspots) {
        plan = planned;
        if (options.hotspots) hotspots = findHotspots();
      },
      onVerified(program, text) {
        log = text;
        options.onVerified?.(program, text);
      },
    });
    jitSize = loaded.program(name).program.info().jited_prog_len || undefined;
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    failure = error;
    log = error instanceof VerifierError ? error.log : "";
  }

  const statistics = verifierStatistics(log);
  const logged = hotspots?.reduce((sum, { visits }) => sum + visits, 0) ?? Infinity;
  if (statistics && logged < LOGGED_SHARE * statistics.instructions) {
    warnings.add(
      `the hotspots of '${name}' count the ${logged} steps that the log holds, of ${statistics.instructions}`,
    );
  }
  return {
    program: name,
    section,
    failure,
    blocked: failure !== undefined && isMachineFault(failure),
    statistics,
    size: plan && instructionCount(plan.code),
    jitSize,
    stackDepth: plan && !failure ? stackDepth(plan, log) : undefined,
    hotspots: hotspots?.slice(0, options.hotspots),
    warnings: [...spec.warnings, ...warnings.all],
  };
}

function isMachineFault(failure: TsbpfError): boolean {
  if (failure instanceof FormatError || failure instanceof RelocationError) return false;
  // What is left of the errors before a load is a fact about the kernel that could not be read.
  if (!(failure instanceof LoadError)) return true;
  const errno = systemCause(failure)?.errno ?? 0;
  if (SHORTAGES.includes(errno)) return true;
  // The verifier gives a complaint of its own the errno of a denial, and allows less without these.
  return failure instanceof VerifierError && failure.diagnosis
    ? missingCapabilities(["CAP_BPF", "CAP_PERFMON"]).length > 0
    : DENIALS.includes(errno);
}

/** Where the chain cannot be told, the sum of all frames is its upper bound. */
function stackDepth(plan: ProgramPlan, log: string): number | undefined {
  const frames = deepestChain(plan, log) ?? framesOf(log);
  return frames.length > 0 ? stackBytes(frames) : undefined;
}
