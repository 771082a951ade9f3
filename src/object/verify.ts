import { TsbpfError } from "../base/errors";
import type { Host } from "../host/host";
import type { ObjectSpec } from "../spec/types";
import { VerifierError } from "./errors";
import { loadObject } from "./load/load";
import type { LoadOptions } from "./load/options";
import { type VerifierStatistics, verifierStatistics } from "./verifier-log";

export interface Verdict {
  /** Why the program does not load; undefined if it does. */
  readonly failure: TsbpfError | undefined;
  /** Undefined if the program never reached the verifier. */
  readonly statistics: VerifierStatistics | undefined;
}

const LOG_STATISTICS = 4;

/** Loads one program by itself, with maps of its own, and removes it again. */
export function verifyProgram(
  spec: ObjectSpec,
  name: string,
  host: Host,
  options: LoadOptions,
): Verdict {
  let statistics: VerifierStatistics | undefined;
  try {
    using _ = loadObject(spec, host, {
      ...options,
      only: [name],
      pinRoot: false,
      logLevel: (options.logLevel ?? 0) | LOG_STATISTICS,
      onVerified(program, log) {
        statistics = verifierStatistics(log);
        options.onVerified?.(program, log);
      },
    });
    return { failure: undefined, statistics };
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    return {
      failure: error,
      statistics: error instanceof VerifierError ? verifierStatistics(error.log) : undefined,
    };
  }
}
