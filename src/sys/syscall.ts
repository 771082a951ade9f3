import {
  rawSyscall,
  type SyscallArgument,
  type SyscallName,
  strerror,
} from "../../native-shims/libc";
import { SystemError, TsbpfError } from "../base/errors";
import { EINTR } from "../uapi/errno";

export function systemError(operation: string, errno: number): SystemError {
  return new SystemError(operation, errno, strerror(errno));
}

/** Gives a system call's result, or throws the errno that a negative one stands for. */
export function checked(operation: string, result: number): number {
  if (result < 0) throw systemError(operation, -result);
  return result;
}

/** Makes a system call, again if a signal interrupts it, and throws a SystemError on failure. */
export function syscall(name: SyscallName, ...args: SyscallArgument[]): number {
  for (;;) {
    const result = rawSyscall(name, ...args);
    if (result !== -EINTR) return checked(name, result);
  }
}

/** Runs a call into `node:fs`, and turns its error into a SystemError with strerror's wording. */
export function fileCall<T>(operation: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const { errno, code, message } = error as NodeJS.ErrnoException;
    // Such as a path with a NUL in it.
    if (/^ERR_(INVALID_ARG|OUT_OF_RANGE)/.test(code ?? ""))
      throw new TsbpfError(`${operation}: ${message}`);
    if (errno !== undefined && errno < 0) throw systemError(operation, -errno);
    throw error;
  }
}
