import { VerifierError } from "../../../object/errors";
import { readObjectFile } from "../../../object/load/load";
import type { LoadOptions } from "../../../object/load/options";
import { logEnding } from "../../../object/verifier-log";
import type { ObjectSpec } from "../../../spec/types";
import type { Resources } from "../../../sys/resources";
import type { Context } from "../../command";
import { summarized } from "../../errors";
import type { ObjectSettings } from "./load-arguments";

const LOG_EVERYTHING = 7;
const LOG_LINES_SHOWN = 20;

export function openObject(path: string, { options }: Context): ObjectSpec {
  return summarized("failed to open object file", () =>
    readObjectFile(path, { ignoreUnknownFields: options.mapcompat }),
  );
}

/** The loader's options for the keywords and flags that every loading command has. */
export function objectOptions(
  settings: ObjectSettings,
  context: Context,
  owner: Resources,
): LoadOptions {
  const { type, only, target, kernel_btf } = settings;
  return {
    type,
    only: only.length > 0 ? only : undefined,
    target: target && { program: owner.add(target.program.openOne()), function: target.function },
    kernelBtf: kernel_btf,
    ...reportingOptions(context),
  };
}

/** The loader's options that come from the environment and from `-d`. */
export function reportingOptions({ options, out }: Context): LoadOptions {
  return {
    tokenPath: process.env.LIBBPF_BPF_TOKEN_PATH,
    logLevel: options.debug ? LOG_EVERYTHING : 0,
    onVerified(program, log) {
      if (options.debug) for (const line of logNotes(program, log, true)) out.note(line);
    },
    onWarning: (message) => out.note(`tsbpf: ${message}`),
  };
}

/** Why a load failed, for people: the end of the verifier's log, then the cause and its place. */
export function failureNotes(error: Error, { options }: Context): string[] {
  if (!(error instanceof VerifierError)) return [error.message];
  const { program, log, message, source } = error;
  return [...logNotes(program, log, options.debug), message, ...(source ? [`  at ${source}`] : [])];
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
