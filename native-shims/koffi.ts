import { existsSync } from "node:fs";
import type * as Koffi from "koffi";
import { UnsupportedPlatformError } from "../src/base/errors";

export type { Koffi };

/**
 * koffi's own loader takes 15 ms to find its binary, so look where npm puts it first: in this
 * package's node_modules, or beside this package. package.json pins koffi's version for this.
 */
export function loadKoffi(): typeof Koffi {
  const binary = `@koromix/koffi-linux-${process.arch}/linux_${process.arch}/koffi.node`;
  const places = [`${__dirname}/../node_modules/${binary}`];
  if (__dirname.endsWith("/node_modules/tsbpf/dist")) places.push(`${__dirname}/../../${binary}`);
  const path = places.find((place) => existsSync(place));
  if (path) {
    try {
      const addon = { exports: {} };
      process.dlopen(addon, path);
      return addon.exports as typeof Koffi;
    } catch {
      // That binary is for glibc. koffi's loader knows the other builds, and reports a failure.
    }
  }
  try {
    return require("koffi");
  } catch (cause) {
    throw new UnsupportedPlatformError(
      `koffi's binary is missing or does not load; install the package @koromix/koffi-linux-${process.arch}, which npm leaves out under --omit=optional`,
      { cause },
    );
  }
}
