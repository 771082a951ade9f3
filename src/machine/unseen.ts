import { SystemError, TsbpfError } from "../base/errors";

/** Runs `action`. If it fails, that is noted, and the reading of the machine goes on. */
export function orUnseen<T>(what: string, unseen: string[], action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    unseen.push(`${what}: ${error instanceof SystemError ? error.reason : error.message}`);
    return undefined;
  }
}
