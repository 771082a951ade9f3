import { SystemError, systemCause, TsbpfError } from "../base";
import { strerror } from "../sys";
import { EINVAL } from "../uapi";
import {
  CommandError,
  causeText,
  errnoStatus,
  errorLine,
  errorNotes,
  FAILURE_STATUS,
  UsageError,
} from "./errors";

/** What the words of a failure can be made of. */
export interface Failure {
  readonly error: TsbpfError;
  /** The error's own number, or its cause's, or else EINVAL, which libbpf gives for bad input. */
  readonly errno: number;
  /** strerror's words for that. */
  readonly reason: string;
}

/** How a command words an error of the library. With no `prefix`, `attempted` or `message`, its text stays. */
export interface Wording {
  /** bpftool's usual form, `PREFIX: No such file or directory`. It takes only a failed system call. */
  readonly prefix?: string;
  /** tsbpf's own form, `ATTEMPTED: all that the error says`. */
  readonly attempted?: string;
  /** bpftool's line in place of the error's own, which is kept as a note unless it is only an errno that the line has. */
  readonly message?: string | ((failure: Failure) => string);
  /** In place of the usual notes. */
  notes?(failure: Failure): readonly string[];
  /** `errno` is the status of a bpftool command that returns -errno. The default is 255. */
  readonly status?: number | "errno" | ((failure: Failure) => number);
  /** Errors of other classes pass unchanged. */
  readonly only?: abstract new (
    ...args: never[]
  ) => TsbpfError;
}

/**
 * Runs `action`, and turns an error of the library into the tool's. A string is a `prefix`.
 * An error that has its words already keeps them, and can only be given another status.
 */
export function reword<T>(wording: string | Wording, action: () => T): T {
  const fail = (error: unknown): never => {
    throw reworded(typeof wording === "string" ? { prefix: wording } : wording, error);
  };
  try {
    const result = action();
    return result instanceof Promise ? (result.catch(fail) as T) : result;
  } catch (error) {
    return fail(error);
  }
}

function reworded(wording: Wording, error: unknown): unknown {
  const { prefix, attempted, message, only = prefix ? SystemError : TsbpfError } = wording;
  const hasWords = (prefix ?? attempted ?? message) !== undefined;
  if (!(error instanceof only) || error instanceof UsageError) return error;
  if (error instanceof CommandError && hasWords) return error;
  const failure = failureOf(error);
  const { status } = wording;
  return new CommandError(lineFor(wording, failure), {
    notes: wording.notes?.(failure) ?? notesFor(wording, error),
    status:
      typeof status === "function"
        ? status(failure)
        : status === "errno"
          ? errnoStatus(failure.errno)
          : status,
    cause: error,
  });
}

function failureOf(error: TsbpfError): Failure {
  const own = "errno" in error && typeof error.errno === "number" ? error.errno : undefined;
  const errno = own ?? systemCause(error)?.errno ?? EINVAL;
  return {
    error,
    errno,
    // Only on request, since it needs libc, which a command on files alone may be without.
    get reason() {
      return strerror(errno);
    },
  };
}

function lineFor({ prefix, attempted, message }: Wording, failure: Failure): string {
  const { error } = failure;
  if (message !== undefined) return typeof message === "string" ? message : message(failure);
  if (prefix !== undefined) return `${prefix}: ${failure.reason}`;
  return attempted === undefined ? errorLine(error) : `${attempted}: ${causeText(error)}`;
}

function notesFor({ message }: Wording, error: TsbpfError): readonly string[] {
  const own = errorNotes(error);
  if (own.length > 0 || message === undefined) return own;
  return typeof message === "function" && error instanceof SystemError ? [] : [error.message];
}

/** A `status` for commands that give a system call's errno, and 255 for any other failure. */
export function errnoIfAny({ error }: Failure): number {
  const cause = systemCause(error);
  return cause ? errnoStatus(cause.errno) : FAILURE_STATUS;
}
