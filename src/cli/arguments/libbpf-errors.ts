import { strerror } from "../../../native-shims/libc";
import { FormatError, SystemError } from "../../errors";
import { EINVAL } from "../../uapi/errno";
import { CommandError, errnoStatus } from "../errors";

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
    if (!(error instanceof SystemError || error instanceof FormatError)) throw error;
    const errno = "errno" in error && typeof error.errno === "number" ? error.errno : EINVAL;
    throw new CommandError(message(strerror(errno), errno, error), {
      notes: error instanceof FormatError ? [error.message] : [],
      status: status ?? errnoStatus(errno),
      cause: error,
    });
  }
}
