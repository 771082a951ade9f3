import { release, version } from "node:os";

/** As `uname -r` prints it. */
export function kernelRelease(): string {
  return release();
}

/** As `uname -v` prints it. */
export function kernelBuild(): string {
  return version();
}
