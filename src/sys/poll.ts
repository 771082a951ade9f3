import { constants } from "node:fs";
import { rawSyscall, rawSyscallAsync } from "../../native-shims/libc";
import { hasErrno } from "../base/errors";
import { EAGAIN, EINTR } from "../uapi/errno";
import { POLLIN, POLLOUT, pollfd } from "../uapi/system";
import { Fd } from "./fd";
import { encodeStruct } from "./struct";
import { checked, fileCall, syscall } from "./syscall";

// Node does not list this flag. It has the same value on x86-64 and arm64.
export const O_CLOEXEC = 0o2000000;

function pollSet(fds: readonly number[], events: number): Buffer {
  return Buffer.concat(fds.map((fd) => encodeStruct(pollfd, { fd, events })));
}

export function blockUntil(state: "readable" | "writable", fd: number): void {
  syscall("ppoll", pollSet([fd], state === "readable" ? POLLIN : POLLOUT), 1);
}

/**
 * Resolves when one of `fds` has data or `signal` is aborted, and now and then for no reason.
 * The wait takes one of Node's worker threads, so the event loop keeps running.
 */
export async function whenReadable(fds: readonly number[], signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return;
  using alarm = new Fd(syscall("eventfd2", 0, O_CLOEXEC | constants.O_NONBLOCK));
  const ring = (): number => rawSyscall("write", alarm.number, Buffer.alloc(8, 1), 8);
  signal?.addEventListener("abort", ring);
  // Node waits for its worker threads when it exits.
  process.once("exit", ring);
  try {
    const watched = [...fds, alarm.number];
    const result = await rawSyscallAsync("ppoll", pollSet(watched, POLLIN), watched.length);
    if (result !== -EINTR) checked("ppoll", result);
  } finally {
    signal?.removeEventListener("abort", ring);
    process.off("exit", ring);
  }
}

/** Runs a read or a write, and on a non-blocking fd waits until it can be made. */
export function whenReady(
  state: "readable" | "writable",
  fd: number,
  operation: string,
  transfer: () => number,
): number {
  for (;;) {
    try {
      return fileCall(operation, transfer);
    } catch (error) {
      if (!hasErrno(error, EAGAIN)) throw error;
      blockUntil(state, fd);
    }
  }
}
