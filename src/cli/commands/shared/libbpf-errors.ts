import { strerror } from "../../../../native-shims/libc";
import { FormatError, SystemError, TsbpfError } from "../../../base/errors";
import { EINVAL } from "../../../uapi/errno";
import { CommandError, errnoStatus } from "../../errors";
import type { Output } from "../../output/output";

/** libbpf's own error number for a file that is not ELF. */
export const NOT_ELF = 4001;

/** Bad input for which libbpf has an error number other than EINVAL. */
export class NumberedFormatError extends FormatError {
  constructor(
    message: string,
    readonly errno: number,
  ) {
    super(message);
  }
}

/**
 * Runs `action`, and fails as bpftool does when libbpf gives it only an error number: with
 * `message`, and the number as the status unless `status` is given. The real cause becomes a note.
 */
export function withErrno<T>(
  message: (reason: string, errno: number, error: Error) => string,
  action: () => T,
  status?: number,
): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof TsbpfError) || error instanceof CommandError) throw error;
    const errno = "errno" in error && typeof error.errno === "number" ? error.errno : EINVAL;
    throw new CommandError(message(strerror(errno), errno, error), {
      notes: error instanceof SystemError ? [] : [error.message],
      status: status ?? errnoStatus(errno),
      cause: error,
    });
  }
}

/** bpftool reports some failures twice. Under JSON that would not be one value, so there it is once. */
export function bothErrors(out: Output, first: string, second: string): string {
  return out.json ? first : `${first}\nError: ${second}`;
}
