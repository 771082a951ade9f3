import { SystemError, TsbpfError } from "../../../base/errors";
import { RefusalError } from "../../../link/refusal";
import { CommandError, errnoStatus, UsageError } from "../../errors";

/** A line that says why the kernel refused: what tsbpf found out, or else the errno. */
function refusalNote(error: SystemError): string {
  return error instanceof RefusalError ? error.explanation : error.message;
}

/** Runs `action`. A refusal gets bpftool's fixed `message`, with its reason as a note. */
export function refusable(message: string, action: () => void, status?: number): void {
  try {
    action();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    throw new CommandError(message, { notes: [refusalNote(error)], status, cause: error });
  }
}

/** The same for bpftool's commands that print the errno, and exit with it. */
export function refusableWithErrno<T>(prefix: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    throw new CommandError(`${prefix}: ${error.reason}`, {
      notes: error instanceof RefusalError ? [error.explanation] : [],
      status: errnoStatus(error.errno),
      cause: error,
    });
  }
}

/** Runs `action`, and gives any failure in it the exit status of `errno`. */
export function failingAs<T>(errno: number, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof TsbpfError) || error instanceof UsageError) throw error;
    const notes = error instanceof CommandError ? error.notes : [];
    throw new CommandError(error.message, { notes, status: errnoStatus(errno), cause: error });
  }
}
