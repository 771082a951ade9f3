import type { Btf } from "../btf/btf";
import type { TypeId } from "../btf/types";
import { FormatError } from "../errors";
import { VerifierError } from "../load/errors";
import { readObjectFile } from "../load/load";
import type { LoadOptions } from "../load/options";
import { logTail } from "../load/verifier-log";
import { findGlobal, withGlobal, withMaxEntries } from "../spec/configure";
import type { ObjectSpec } from "../spec/types";
import type { Resources } from "../sys/resources";
import { parseJsonInput } from "../text/json-input";
import { parseCInteger } from "../text/numbers";
import type { ObjectSettings } from "./arguments/load";
import type { Context } from "./context";
import { summarized } from "./errors";

const LOG_EVERYTHING = 7;
const LOG_LINES_SHOWN = 20;

export function openObject(path: string, { options }: Context): ObjectSpec {
  return summarized("failed to open object file", () =>
    readObjectFile(path, { ignoreUnknownFields: options.mapcompat }),
  );
}

/** Applies `set` and `resize`. */
export function configureObject(original: ObjectSpec, { set, resize }: ObjectSettings): ObjectSpec {
  let spec = original;
  for (const { name, text } of set) {
    const { type } = findGlobal(spec, name);
    spec = withGlobal(spec, name, readValue(spec.btf as Btf, type, text));
  }
  for (const { name, maxEntries } of resize) spec = withMaxEntries(spec, name, maxEntries);
  return spec;
}

/** What a word on the command line means depends on the type that it is for. */
function readValue(btf: Btf, typeId: TypeId, text: string): unknown {
  const type = btf.resolve(typeId);
  const element = type.kind === "array" ? btf.resolve(type.type) : undefined;
  if (element?.kind === "int" && element.size === 1) {
    return /^\[[\d\s,-]*\]$/.test(text) ? parseJsonInput(text) : text;
  }
  if (/^\s*[[{]/.test(text)) return parseJsonInput(text);
  try {
    return parseCInteger(text) ?? parseJsonInput(text);
  } catch (error) {
    if (error instanceof FormatError) return text;
    throw error;
  }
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
  const lines = whole ? log.split("\n").filter(Boolean) : logTail(log, LOG_LINES_SHOWN + 1);
  if (lines.length === 0) return [];
  const isCut = !whole && lines.length > LOG_LINES_SHOWN;
  const title = `the verifier's log for '${program}'${isCut ? " ends (-d shows all of it)" : ""}:`;
  return [title, ...lines.slice(isCut ? 1 : 0).map((line) => `  ${line}`)];
}
