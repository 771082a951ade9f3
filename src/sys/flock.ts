import { unlessErrno } from "../base/errors";
import { EAGAIN } from "../uapi/errno";
import type { Fd } from "./fd";
import { syscall } from "./syscall";

const MODES = { shared: 1, exclusive: 2 };
const LOCK_NB = 4;

export type LockMode = keyof typeof MODES;

/** Locks an open file or directory until it is closed. False if another has the lock. */
export function tryLock(fd: Fd, mode: LockMode): boolean {
  return unlessErrno([EAGAIN], () => syscall("flock", fd.number, MODES[mode] | LOCK_NB)) === 0;
}
