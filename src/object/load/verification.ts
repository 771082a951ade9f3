import { hasErrno, ifPossible, SystemError } from "../../base/errors";
import type { KernelProfile } from "../../needs/profile";
import type { ProgramPlan } from "../../relocate/plan";
import type { ObjectSpec } from "../../spec/types";
import type { KernelLog } from "../../sys/create";
import type { Fd } from "../../sys/fd";
import { E2BIG, EAGAIN, ENOSPC, EPERM } from "../../uapi/errno";
import { diagnose } from "../diagnosis/diagnose";
import { TOO_COMPLEX } from "../diagnosis/flow-rules";
import { SourceMap } from "../diagnosis/source-map";
import type { Hotspot } from "../diagnosis/types";
import { explainRefusal } from "../refusal";
import {
  complaintOf,
  LOG_PATH,
  LOG_STATISTICS,
  LOG_STEPS,
  logEnding,
  visitsOf,
} from "../verifier-log";
import type { ResolvedOptions } from "./options";

/** Offers one program to the kernel. It may be called again and again. */
export type Submit = (log: KernelLog | undefined) => Fd;

interface Attempt {
  readonly level: number;
  readonly log: string;
  readonly outcome: Fd | SystemError;
}

const LOG_FOR_DIAGNOSIS = LOG_PATH | LOG_STATISTICS;

/** Takes a program through the verifier, and explains a refusal. The caller owns the result. */
export function passVerifier(
  program: ProgramPlan,
  spec: ObjectSpec,
  submit: Submit,
  options: ResolvedOptions,
  kernel: () => KernelProfile | undefined,
): Fd {
  const { logLevel = 0, offloadDevice } = options;
  const { name } = program.spec;
  let costs: Hotspot[] | undefined;
  let steps: string | undefined;
  const hotspots = (): Hotspot[] => {
    costs ??= new SourceMap(program, spec.btf).hotspots(visitsOf(steps ?? logOfSteps(submit)));
    return costs;
  };
  options.onPlanned?.(program, hotspots);

  // A log slows the verifier down, so the failing path is asked for only after a failure. That of a
  // program which is too complex has a million steps, and says nothing of the cause.
  const asked = attempt(submit, logLevel);
  let last = asked;
  if (hasErrno(last.outcome, E2BIG) && logLevel === 0) {
    // The log that has the costs ends with the complaint, unless an older kernel has cut it.
    steps = logOfSteps(submit);
    const [complaint, { epilogue }] = [complaintOf(steps), logEnding(steps)];
    const found =
      TOO_COMPLEX.test(complaint) && complaint.split("; ").find((it) => TOO_COMPLEX.test(it));
    if (found)
      last = { ...last, level: LOG_STATISTICS, log: `${[found, ...epilogue].join("\n")}\n` };
  }
  if (hasErrno(last.outcome, E2BIG, ENOSPC) && last.level !== LOG_STATISTICS)
    last = attempt(submit, LOG_STATISTICS);
  const needsPath = last.outcome instanceof SystemError && !TOO_COMPLEX.test(complaintOf(last.log));
  if (needsPath && last.level !== LOG_FOR_DIAGNOSIS) last = attempt(submit, LOG_FOR_DIAGNOSIS);

  const { outcome } = last;
  if (outcome instanceof SystemError) {
    const diagnosis =
      outcome.errno === EAGAIN
        ? undefined
        : diagnose(program, spec, last.log, hotspots, () =>
            outcome.errno === EPERM ? undefined : kernel(),
          );
    const { log } = logLevel & (LOG_PATH | LOG_STEPS) ? asked : last;
    throw explainRefusal(program, spec, { cause: outcome, log, diagnosis, offloadDevice });
  }
  if (hasErrno(asked.outcome, ENOSPC) && logLevel)
    options.onWarning?.(
      `the verifier's log for '${name}' is too long to keep, so there are only its statistics`,
    );
  options.onVerified?.(name, last.log);
  return outcome;
}

function attempt(submit: Submit, level: number): Attempt {
  // A buffer that is too small would cost another pass.
  const log = { level, text: "", isLong: level === LOG_FOR_DIAGNOSIS };
  try {
    const outcome = submit(level ? log : undefined);
    return { level, log: log.text, outcome };
  } catch (outcome) {
    if (!(outcome instanceof SystemError)) throw outcome;
    return { level, log: log.text, outcome };
  }
}

/** As much of every step as a log can hold. Whether the program is accepted does not matter. */
function logOfSteps(submit: Submit): string {
  const log = { level: LOG_STEPS | LOG_STATISTICS, text: "", isLong: true };
  using _ = ifPossible(() => submit(log));
  return log.text;
}
