import { fstatSync } from "node:fs";
import { rawSyscall } from "../../native-shims/libc";
import { hasErrno } from "../base/errors";
import { EAGAIN } from "../uapi/errno";
import { POLLIN, POLLOUT, pollfd } from "../uapi/system";
import { encodeStruct, readField } from "./struct";
import { fileCall, syscall } from "./syscall";

// Node does not list this flag. It has the same value on x86-64 and arm64.
export const O_CLOEXEC = 0o2000000;

function pollSet(fds: readonly number[], events: number): Buffer {
  return Buffer.concat(fds.map((fd) => encodeStruct(pollfd, { fd, events })));
}

/** Gives the POLL* events that ended the wait. */
export function blockUntil(state: "readable" | "writable", fd: number): number {
  const set = pollSet([fd], state === "readable" ? POLLIN : POLLOUT);
  syscall("ppoll", set, 1);
  return readField(pollfd, set, "revents");
}

/** Waits that long at most. A signal that arrives ends the wait early. */
export function becomesWritable(fd: number, milliseconds: number): boolean {
  const timeout = BigInt64Array.of(0n, BigInt(milliseconds) * 1_000_000n);
  return rawSyscall("ppoll", pollSet([fd], POLLOUT), 1, timeout) > 0;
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

const [FIONREAD, F_GETPIPE_SZ, PIPE_BUF] = [0x541b, 1032, 4096];

/** How much a writable fd takes without blocking. */
export function writingRoom(fd: number): () => number {
  const status = fstatSync(fd);
  if (
    status.isFile() ||
    (status.isCharacterDevice() && !(require("node:tty") as typeof import("node:tty")).isatty(fd))
  )
    return () => Infinity;
  if (!status.isFIFO()) return () => PIPE_BUF;
  const unread = Buffer.alloc(4);
  return () => {
    const isEmpty = rawSyscall("ioctl", fd, FIONREAD, unread) === 0 && unread.readInt32LE() === 0;
    return Math.max(PIPE_BUF, isEmpty ? rawSyscall("fcntl", fd, F_GETPIPE_SZ) : 0);
  };
}
