import { SystemError, TsbpfError } from "../base/errors";

export const FAILURE_STATUS = 255;

export interface FailureDetails {
  /** Lines for people, printed before the `Error:` line and left out of bpftool's JSON. */
  readonly notes?: readonly string[];
  readonly status?: number;
  readonly cause?: unknown;
}

/** A failure in bpftool's words. With an empty message, there is no `Error:` line, as in bpftool. */
export class CommandError extends TsbpfError {
  readonly notes: readonly string[];
  readonly status: number;
  /** Finds the word that a mistyped one may have meant. Only a terminal is told. */
  nearestWord: (() => string | undefined) | undefined;

  constructor(
    message: string,
    { notes = [], status = FAILURE_STATUS, cause }: FailureDetails = {},
  ) {
    super(message, { cause });
    this.notes = notes;
    this.status = status;
  }
}

/** A command line that gets the usage text, after the message if there is one. */
export class UsageError extends CommandError {
  /** Prints the usage. Dispatch sets it, since only that knows which noun was typed. */
  usage: (() => void) | undefined;

  constructor(message = "") {
    super(message);
  }
}

/** The status of a bpftool command that returns -errno from main. */
export function errnoStatus(errno: number): number {
  return -errno & 0xff;
}

/** Runs `action`, and words a failed system call as bpftool does: `prefix: No such file...`. */
export function attempt<T>(prefix: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw reworded(prefix, error);
  }
}

export function reworded(prefix: string, error: unknown): unknown {
  if (!(error instanceof SystemError)) return error;
  return new CommandError(prefix ? `${prefix}: ${error.reason}` : error.reason, { cause: error });
}

/** Runs `action`. Any failure gets bpftool's fixed `message`, with its real cause as a note. */
export function summarized<T>(message: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof TsbpfError) || error instanceof CommandError) throw error;
    throw new CommandError(message, { notes: [error.message], cause: error });
  }
}
