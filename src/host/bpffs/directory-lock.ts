import { constants, fstatSync, statSync } from "node:fs";
import { rawSyscall } from "../../../native-shims/libc";
import { ifPossible } from "../../base/errors";
import { Fd } from "../../sys/fd";
import { Resources } from "../../sys/resources";
import { pause } from "../../sys/sleep";
import { EAGAIN } from "../../uapi/errno";

const MODES = { shared: 1, exclusive: 2 };
const LOCK_NB = 4;
const PAUSE_MS = 2;

/** Other programs lock directories too, and must not be able to stall this one for long. */
export const LOCK_PATIENCE_MS = 5000;

export interface LockOptions {
  /** How long to wait, in milliseconds. By default there is one try. */
  readonly patience?: number;
  /** Ends the wait when it gives true. */
  needless?(): boolean;
}

/**
 * Locks what `directory` names once the lock is had, even if something is mounted there meanwhile.
 * Closing the fd unlocks it. Undefined if it cannot be opened, or stays locked.
 */
export function lockDirectory(
  directory: string,
  mode: keyof typeof MODES,
  { patience = 0, needless }: LockOptions = {},
): Fd | undefined {
  for (const deadline = Date.now() + patience; !needless?.(); ) {
    using attempt = new Resources();
    const fd = attempt.add(ifPossible(() => Fd.open(directory, constants.O_DIRECTORY)));
    if (!fd) break;
    const result = rawSyscall("flock", fd.number, MODES[mode] | LOCK_NB);
    if (result === 0 && stillNames(directory, fd)) {
      attempt.move();
      return fd;
    }
    if ((result < 0 && result !== -EAGAIN) || Date.now() >= deadline) break;
    pause(PAUSE_MS);
  }
  return undefined;
}

/** Locks an open file until it is closed. False if it stays locked. */
export function lockFile(fd: Fd): boolean {
  for (const deadline = Date.now() + LOCK_PATIENCE_MS; Date.now() < deadline; pause(PAUSE_MS)) {
    const result = rawSyscall("flock", fd.number, MODES.exclusive | LOCK_NB);
    if (result !== -EAGAIN) return result === 0;
  }
  return false;
}

function stillNames(directory: string, fd: Fd): boolean {
  const named = statSync(directory, { throwIfNoEntry: false });
  const opened = fstatSync(fd.number);
  return named?.dev === opened.dev && named.ino === opened.ino;
}
