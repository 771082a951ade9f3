import { SystemError, TsbpfError } from "../base";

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

/** An error's own `Error:` line. The explanation of a refusal is a note instead. */
export function errorLine(error: TsbpfError): string {
  return error instanceof SystemError && error.explanation
    ? `${error.operation}: ${error.reason}`
    : error.message;
}

export function errorNotes(error: TsbpfError): readonly string[] {
  if (error instanceof CommandError) return error.notes;
  return error instanceof SystemError && error.explanation ? [error.explanation] : [];
}

/** `errorLine` to follow what was attempted, where the name of a bare system call would tell nothing. */
export function causeText(error: TsbpfError): string {
  const isBareCall = error instanceof SystemError && !error.operation.includes(" ");
  return isBareCall ? error.reason : errorLine(error);
}
