import { type Instance, type LoadOptions, logEnding, VerifierError } from "../../../object";
import type { Context } from "../../command";
import type { Wording } from "../../reword";
import { diagnosisLines, placeText } from "./diagnosis-view";

const LOG_EVERYTHING = 7;
const LOG_LINES_SHOWN = 20;

/** The loader's options that come from the environment and from `-d`. */
export function reportingOptions({ options, out, host }: Context): LoadOptions {
  return {
    host,
    tokenPath: process.env.LIBBPF_BPF_TOKEN_PATH,
    logLevel: options.debug ? LOG_EVERYTHING : 0,
    onVerified(program, log) {
      if (options.debug) for (const line of logNotes(program, log, true)) out.note(line);
    },
    onWarning: out.warn,
  };
}

/** bpftool's line for a load that failed, with the real cause above it. */
export function loadFailure(context: Context, message = "failed to load object file"): Wording {
  return { message, notes: ({ error }) => failureNotes(error, context) };
}

/** Why a load failed, for people: the end of the verifier's log, then the cause and its place. */
export function failureNotes(error: Error, { options }: Context): string[] {
  if (!(error instanceof VerifierError)) return [error.message];
  const { program, log, message, source, diagnosis } = error;
  const place = source ?? (diagnosis?.source && placeText(diagnosis.source));
  return [
    ...logNotes(program, log, options.debug),
    message,
    ...(place ? [`  at ${place}`] : []),
    ...(diagnosis ? diagnosisLines(diagnosis) : []),
  ];
}

function logNotes(program: string, log: string, whole: boolean): string[] {
  const { path, epilogue } = logEnding(log);
  const lines = whole
    ? log.split("\n").filter(Boolean)
    : [...path.slice(-LOG_LINES_SHOWN), ...epilogue];
  if (lines.length === 0) return [];
  const isCut = !whole && path.length > LOG_LINES_SHOWN;
  const title = `the verifier's log for '${program}'${isCut ? " ends (-d shows all of it)" : ""}:`;
  return [title, ...lines.map((line) => `  ${line}`)];
}

/** For the end of a command that leaves programs in the kernel. `remedy` says how to pin their maps. */
export function warnOfUnkeptArrays(
  instance: Instance,
  { out }: Context,
  remedy = "declare it with __uint(pinning, LIBBPF_PIN_BY_NAME)",
): void {
  for (const name of instance.unkeptProgramArrays) {
    out.warn(
      `the program array '${name}' is not pinned, so the kernel empties it when this command ends, and every tail call through it fails; ${remedy}`,
    );
  }
}

export const NO_PROGRAMS = `a program is a function with a section, such as SEC("xdp"), whose code and symbol have not been stripped`;
