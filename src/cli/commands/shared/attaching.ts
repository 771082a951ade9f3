import { SystemError, TsbpfError } from "../../../base/errors";
import type { PinTransaction } from "../../../host/bpffs/pin-transaction";
import type { LinkSet } from "../../../link/attach";
import { RefusalError } from "../../../link/refusal";
import { describeTarget, type LinkTarget } from "../../../link/targets";
import { CommandError } from "../../errors";

export function attachFailure(target: LinkTarget): string {
  if (target.kind === "declared") return "can't attach the program";
  return `can't attach to ${describeTarget(target)}`;
}

/** Runs `action`. A failure reads `attempted: cause`, and the reason for a refusal is a note. */
export function explaining<T>(attempted: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    const isBareErrno = error instanceof SystemError && !error.operation.includes(" ");
    throw new CommandError(`${attempted}: ${isBareErrno ? error.reason : error.message}`, {
      notes: error instanceof RefusalError ? [error.explanation] : [],
      cause: error,
    });
  }
}

/** One link is pinned at `path`. Several are pinned in a directory there, numbered from 0. */
export function pinLinks(pins: PinTransaction, { links }: LinkSet, path: string): void {
  const several = links.length > 1;
  if (several) pins.prepareDirectory(path);
  for (const [index, link] of links.entries())
    pins.pin(link.fd, several ? `${path}/${index}` : path);
}
