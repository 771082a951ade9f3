import { SystemError, TsbpfError } from "../base/errors";
import type { Machine } from "./model";

/** What is in a map, as opposed to what it refers to, holds nothing. */
const ABOUT_CONTENTS = /^(how full map|the constants in map) /;

/** The first thing that was not seen in which a holder or a hook may be. */
export function hidingHolders({ unseen }: Machine): string | undefined {
  return unseen.find((it) => !ABOUT_CONTENTS.test(it));
}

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
