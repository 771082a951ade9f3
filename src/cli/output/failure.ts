import { systemCause, TsbpfError } from "../../base";
import { hasProc } from "../../host";
import { type Capability, missingCapabilities, terminalSize } from "../../sys";
import { printable } from "../../text";
import { EACCES, EPERM, EPIPE } from "../../uapi";
import type { Context } from "../command";
import { CommandError, errorLine, errorNotes, FAILURE_STATUS, UsageError } from "../errors";
import { sourceStack } from "./stack";
import { OutputFailure, STDERR, writeStderr } from "./streams";

/** A fault in tsbpf itself. Only `-d` shows its stack. */
class InternalError extends CommandError {}

export function asCommandError(error: unknown): CommandError {
  if (error instanceof CommandError) return error;
  if (error instanceof TsbpfError) {
    return new CommandError(errorLine(error), { notes: errorNotes(error), cause: error });
  }
  return new InternalError(`internal error: ${String(error)}`, { cause: error });
}

/**
 * Prints a failure. Under JSON it stands where the output had got to, as in bpftool, and what is
 * open beyond `depth` is closed, so that the whole still parses.
 */
export function printFailure(error: CommandError, { out, options }: Context, depth = 0): void {
  const { message, notes, cause } = error;
  if (options.debug && error instanceof InternalError && cause instanceof Error) {
    out.stderr(`${sourceStack(cause.stack ?? "")}\n`);
  }
  for (const note of notes) out.note(note.startsWith(" ") ? note : `tsbpf: ${note}`);
  if (!out.json) {
    if (message) out.stderr(`Error: ${message.split("\n").map(printable).join("\n")}\n`);
    if (error instanceof UsageError) error.usage?.();
    const hint = privilegeHint(error) ?? spellingHint(error) ?? procHint(error);
    if (hint) out.note(hint);
    return;
  }
  const record = out.format === "ndjson" ? failureRecord(error, out.takeWarnings()) : undefined;
  if (out.json.expectsName) {
    out.json.members({ error: message });
  } else if (record) {
    out.item(record);
  } else if (message) {
    out.item({ error: message });
  } else if (out.json.awaitsValue || error instanceof UsageError) {
    out.item(null);
  }
  while (out.json.depth > depth) out.json.end();
}

/** What `--ndjson` says of a failure. Undefined if the error has no words. */
export function failureRecord(
  error: CommandError,
  warnings: readonly string[] = [],
): { error: string; notes: string[] | undefined } | undefined {
  const { message } = error;
  // A note that introduces indented lines, as that of a verifier's log does, says nothing by itself.
  const cause = error.notes.find((note) => !note.startsWith(" ") && !note.endsWith(":"));
  const text = message || cause || (error instanceof UsageError && "wrong usage");
  const notes = [...warnings, ...error.notes.filter((note) => message || note !== cause)];
  const shown = notes.length > 0 ? notes : undefined;
  if (text) return { error: text, notes: shown };
  return shown && { error: "the command failed", notes: shown };
}

/** Mounts are looked up in /proc, so without it every file system seems to be missing. */
function procHint({ message }: CommandError): string | undefined {
  const mayBeCause = /mount|tracefs/.test(message) && !message.includes("/proc") && !hasProc();
  return mayBeCause ? "tsbpf: /proc is not mounted, so no mount can be found" : undefined;
}

function spellingHint({ nearestWord }: CommandError): string | undefined {
  const word = nearestWord && terminalSize(STDERR) && nearestWord();
  return word ? `Did you mean '${word}'?` : undefined;
}

/** What a refused system call needs, by its name. The first pattern that fits decides. */
const NEEDS: readonly [RegExp, Capability[]][] = [
  [/_ID$|^mount/, ["CAP_SYS_ADMIN"]],
  [/^BPF_PROG_(QUERY|ATTACH|DETACH)/, ["CAP_NET_ADMIN"]],
  [/^BPF_/, ["CAP_BPF", "CAP_PERFMON", "CAP_NET_ADMIN"]],
];

function privilegeHint(error: CommandError): string | undefined {
  const cause = systemCause(error);
  if (cause?.errno !== EPERM && cause?.errno !== EACCES) return undefined;
  if (error.notes.some((note) => note.includes("CAP_")) || !terminalSize(STDERR)) return undefined;
  const missing = missingCapabilities(
    NEEDS.find(([call]) => call.test(cause.operation))?.[1] ?? [],
  );
  if (missing.length === 0) return undefined;
  return `This process lacks ${missing.join(", ")}. Run it as root, for example with sudo.`;
}

/** What a shell reports for a C program that SIGPIPE ended. Node ignores that signal. */
const READER_CLOSED_STATUS = 141;

/** For an error that standard output cannot carry. Gives the exit status. */
export function reportOutputFailure(error: Error): number {
  if (error instanceof OutputFailure && error.cause.errno === EPIPE) return READER_CLOSED_STATUS;
  writeStderr(`Error: ${error.message}\n`);
  return FAILURE_STATUS;
}
