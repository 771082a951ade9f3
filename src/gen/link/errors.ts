import { FormatError } from "../../base/errors";
import { EINVAL } from "../../uapi/errno";

/** One input cannot be linked, by itself or with those before it. */
export class LinkerError extends FormatError {
  override name = "LinkerError";

  constructor(
    /** The name of the input. */
    readonly input: string,
    message: string,
    /** The number that libbpf's linker gives the same failure. */
    readonly errno = EINVAL,
  ) {
    super(message);
  }
}

/** Runs `action`, and lays any FormatError in it at the door of one input. */
export function withinInput<T>(input: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof FormatError) || error instanceof LinkerError) throw error;
    throw new LinkerError(input, `${input}: ${error.message}`);
  }
}
