// Few commands ask, and the others are spared the loading of node:os.
function os(): typeof import("node:os") {
  return require("node:os");
}

/** As `uname -r` prints it. */
export function kernelRelease(): string {
  return os().release();
}

/** As `uname -v` prints it. */
export function kernelBuild(): string {
  return os().version();
}
