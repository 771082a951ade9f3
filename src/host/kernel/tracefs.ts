import { TsbpfError, within } from "../../base/errors";
import { TRACEFS_MAGIC } from "../../uapi/system";
import { isOnFileSystem, mountOnEmptyDirectory, mountPoints } from "../mounts";

const DEFAULT_TRACEFS = "/sys/kernel/tracing";
const TRACEFS_IN_DEBUGFS = "/sys/kernel/debug/tracing";

/** Where tracefs is mounted, if it is. */
export function findTracefs(): string | undefined {
  const isTracefs = (path: string): boolean => isOnFileSystem(path, TRACEFS_MAGIC);
  return (
    [DEFAULT_TRACEFS, TRACEFS_IN_DEBUGFS].find(isTracefs) ?? mountPoints("tracefs").find(isTracefs)
  );
}

/** The directory of tracefs. If it is mounted nowhere, it is mounted in its usual place. */
export function requireTracefs({ mayMount }: { readonly mayMount: boolean }): string {
  const found = findTracefs();
  if (found) return found;
  if (!mayMount) {
    throw new TsbpfError("no tracefs found, not mounting it due to --nomount option");
  }
  within("can't mount tracefs", () => mountOnEmptyDirectory("tracefs", DEFAULT_TRACEFS));
  return DEFAULT_TRACEFS;
}
