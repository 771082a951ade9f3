// Takes the place of koffi.ts in the single executable, which must load nothing from around it.

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { getAsset } from "node:sea";
import { UnsupportedPlatformError } from "../src/base/errors";
import type { Koffi } from "./koffi";

const O_TMPFILE = 0o20000000 | fs.constants.O_DIRECTORY;

/**
 * dlopen(3) needs a file, and memfd_create(2) needs koffi. So the binary goes into a file that has
 * no name and can never get one, which nobody else can open or replace, and which leaves no trace.
 */
export function loadKoffi(): typeof Koffi {
  const binary = new Uint8Array(getAsset("koffi.node"));
  const failures: string[] = [];
  // Any of them may be missing, read-only or mounted noexec.
  for (const directory of new Set(["/dev/shm", tmpdir(), "/run", "/var/tmp"])) {
    try {
      return loadThrough(directory, binary);
    } catch (error) {
      failures.push(`${directory}: ${(error as Error).message}`);
    }
  }
  throw new UnsupportedPlatformError(
    `can't unpack koffi: that needs /proc, and $TMPDIR writable and not noexec\n${failures.join("\n")}`,
  );
}

function loadThrough(directory: string, binary: Uint8Array): typeof Koffi {
  const fd = fs.openSync(directory, O_TMPFILE | fs.constants.O_EXCL | fs.constants.O_WRONLY, 0o500);
  try {
    fs.writeFileSync(fd, binary);
    const addon = { exports: {} };
    process.dlopen(addon, `/proc/self/fd/${fd}`);
    return addon.exports as typeof Koffi;
  } finally {
    fs.closeSync(fd);
  }
}
