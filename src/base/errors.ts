/** The base of every failure that tsbpf expects and can put into words. */
export class TsbpfError extends Error {
  override name = "TsbpfError";
}

/** A file or text breaks the rules of its format, or one of the stated limits. */
export class FormatError extends TsbpfError {
  override name = "FormatError";
}

/** Bad input for which libbpf has an error number other than EINVAL. */
export class NumberedFormatError extends FormatError {
  constructor(
    message: string,
    readonly errno: number,
  ) {
    super(message);
  }
}

/** A system call failed. */
export class SystemError extends TsbpfError {
  override name = "SystemError";
  /** Why the kernel refused, where tsbpf could find that out. The message ends with it. */
  readonly explanation: string | undefined;

  constructor(
    /** What was attempted, such as `BPF_MAP_CREATE` or `open /etc/x`. */
    readonly operation: string,
    readonly errno: number,
    /** The errno in strerror's wording. */
    readonly reason: string,
    { explanation, ...options }: { explanation?: string | undefined; cause?: unknown } = {},
  ) {
    super(`${operation}: ${reason}${explanation ? `: ${explanation}` : ""}`, options);
    this.explanation = explanation;
  }
}

/** tsbpf cannot talk to the kernel on this system. */
export class UnsupportedPlatformError extends TsbpfError {
  override name = "UnsupportedPlatformError";
}

/** Runs `action`, and calls a system call that fails in it by its purpose: `can't pin X: ...`. */
export function asOperation<T>(operation: string, action: () => T): T {
  try {
    return action();
  } catch (cause) {
    if (!(cause instanceof SystemError)) throw cause;
    const { errno, reason, explanation } = cause;
    throw new SystemError(operation, errno, reason, { explanation, cause });
  }
}

/** The failed system call that an error goes back to. */
export function systemCause(error: unknown): SystemError | undefined {
  let found: SystemError | undefined;
  for (let link = error; link instanceof Error; link = link.cause) {
    if (link instanceof SystemError) found = link;
  }
  return found;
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

/** `ifPossible` for any failure that tsbpf foresees, such as a malformed file. */
export function unlessRefused<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof TsbpfError) return undefined;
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

/** Gives what `action` does, or else the FormatError that says why the data does not fit. */
export function catchFormatError<T>(action: () => T): T | FormatError {
  try {
    return action();
  } catch (error) {
    if (error instanceof FormatError) return error;
    throw error;
  }
}
