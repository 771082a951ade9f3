/** The base of every failure that tsbpf expects and can put into words. */
export class TsbpfError extends Error {
  override name = "TsbpfError";
}

/** A file or text breaks the rules of its format, or one of the stated limits. */
export class FormatError extends TsbpfError {
  override name = "FormatError";
}

/** A system call failed. */
export class SystemError extends TsbpfError {
  override name = "SystemError";

  constructor(
    /** What was attempted, such as `BPF_MAP_CREATE` or `open /etc/x`. */
    readonly operation: string,
    readonly errno: number,
    /** The errno in strerror's wording. */
    readonly reason: string,
  ) {
    super(`${operation}: ${reason}`);
  }
}

/** The SystemError that an error is, or that it was caused by. */
export function systemCause(error: unknown): SystemError | undefined {
  for (let link = error; link instanceof Error; link = link.cause) {
    if (link instanceof SystemError) return link;
  }
  return undefined;
}

export function hasErrno(error: unknown, ...errnos: number[]): error is SystemError {
  return error instanceof SystemError && errnos.includes(error.errno);
}

/** Runs `action`, and gives undefined if it fails with one of `errnos`. */
export function unlessErrno<T>(errnos: number[], action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (hasErrno(error, ...errnos)) return undefined;
    throw error;
  }
}

/** Runs `action`, and gives undefined if a system call in it fails for any reason. */
export function ifPossible<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

/** Runs `action`, and says where a failure in it was met: `map 'events': ...`. */
export function within<T>(place: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof TsbpfError) error.message = `${place}: ${error.message}`;
    throw error;
  }
}
