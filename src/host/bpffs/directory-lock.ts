import { constants, fstatSync, statSync } from "node:fs";
import { ifPossible } from "../../base/errors";
import { Fd } from "../../sys/fd";
import { type LockMode, tryLock } from "../../sys/flock";
import { Resources } from "../../sys/resources";
import { pause } from "../../sys/sleep";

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
  mode: LockMode,
  { patience = 0, needless }: LockOptions = {},
): Fd | undefined {
  for (const deadline = Date.now() + patience; !needless?.(); ) {
    using attempt = new Resources();
    const fd = attempt.add(ifPossible(() => Fd.open(directory, constants.O_DIRECTORY)));
    if (!fd) break;
    const isLocked = ifPossible(() => tryLock(fd, mode));
    if (isLocked && stillNames(directory, fd)) {
      attempt.move();
      return fd;
    }
    if (isLocked === undefined || Date.now() >= deadline) break;
    pause(PAUSE_MS);
  }
  return undefined;
}

/** Locks an open file until it is closed. False if it stays locked. */
export function lockFile(fd: Fd): boolean {
  for (const deadline = Date.now() + LOCK_PATIENCE_MS; Date.now() < deadline; pause(PAUSE_MS))
    if (tryLock(fd, "exclusive")) return true;
  return false;
}

function stillNames(directory: string, fd: Fd): boolean {
  const named = statSync(directory, { throwIfNoEntry: false });
  const opened = fstatSync(fd.number);
  return named?.dev === opened.dev && named.ino === opened.ino;
}
