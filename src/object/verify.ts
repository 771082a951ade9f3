import { TsbpfError } from "../base/errors";
import type { ObjectSpec, ProgramSpec } from "../spec/types";
import { VerifierError } from "./errors";
import { loadObject } from "./load/load";
import type { ResolvedOptions } from "./load/options";
import { type VerifierStatistics, verifierStatistics } from "./verifier-log";

/** What the verifier made of one program. */
export interface Verdict {
  readonly program: string;
  readonly section: string;
  /** Why the program does not load; undefined if it does. */
  readonly failure: TsbpfError | undefined;
  /** Undefined if the program never reached the verifier. */
  readonly statistics: VerifierStatistics | undefined;
}

const LOG_STATISTICS = 4;

/** Loads one program by itself, with maps of its own, and removes it again. */
export function verifyProgram(
  spec: ObjectSpec,
  { name, section }: ProgramSpec,
  options: ResolvedOptions,
): Verdict {
  let statistics: VerifierStatistics | undefined;
  try {
    using _ = loadObject(spec, {
      ...options,
      only: [name],
      pinRoot: false,
      logLevel: (options.logLevel ?? 0) | LOG_STATISTICS,
      onVerified(program, log) {
        statistics = verifierStatistics(log);
        options.onVerified?.(program, log);
      },
    });
    return { program: name, section, failure: undefined, statistics };
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    return {
      program: name,
      section,
      failure: error,
      statistics: error instanceof VerifierError ? verifierStatistics(error.log) : undefined,
    };
  }
}
