import { systemCause, TsbpfError } from "../../base";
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
    const hint = privilegeHint(error) ?? spellingHint(error);
    if (hint) out.note(hint);
    return;
  }
  if (out.json.expectsName) {
    out.json.members({ error: message });
  } else if (out.format === "ndjson" && (message || notes[0] || error instanceof UsageError)) {
    out.item({
      error: message || (notes[0] ?? "wrong usage"),
      notes: message && notes.length > 0 ? notes : undefined,
    });
  } else if (message) {
    out.item({ error: message });
  } else if (out.json.awaitsValue || error instanceof UsageError) {
    out.item(null);
  }
  while (out.json.depth > depth) out.json.end();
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
