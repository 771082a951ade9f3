import { existsSync, readFileSync } from "node:fs";
import type * as Koffi from "koffi" with { "resolution-mode": "import" };
import { UnsupportedPlatformError } from "../src/base/errors";

export type { Koffi };

/**
 * koffi's own loader takes 15 ms to find its binary, so look where npm puts it first: in this
 * package's node_modules, or beside this package. package.json pins koffi's version for this.
 */
export function loadKoffi(): typeof Koffi {
  const binary = koffiBinary(process.arch, runsOnMusl());
  const places = [`${__dirname}/../node_modules/${binary}`];
  if (__dirname.endsWith("/node_modules/tsbpf/dist")) places.push(`${__dirname}/../../${binary}`);
  const path = places.find((place) => existsSync(place));
  if (path) {
    try {
      const addon = { exports: {} };
      process.dlopen(addon, path);
      return addon.exports as typeof Koffi;
    } catch {
      // koffi's own loader may know a better one.
    }
  }
  try {
    return require("koffi");
  } catch (cause) {
    throw new UnsupportedPlatformError(
      `koffi's binary is missing or does not load; install the package @koromix/koffi-linux-${process.arch}, which npm leaves out under --omit=optional, and keep tsbpf out of any bundle (esbuild: --external:tsbpf)`,
      { cause },
    );
  }
}

export function koffiBinary(arch: string, isMusl: boolean): string {
  return `@koromix/koffi-linux-${arch}/${isMusl ? "musl" : "linux"}_${arch}/koffi.node`;
}

/** A machine may have both C libraries, so where musl is installed, the process itself is asked. */
export function runsOnMusl(): boolean {
  const loader = `/ld-musl-${process.arch === "arm64" ? "aarch64" : "x86_64"}.so.1`;
  if (!existsSync(`/lib${loader}`)) return false;
  return (
    !existsSync("/proc/self/maps") ||
    !/\/libc(\.so\.6|-2\.\d+\.so)$/m.test(readFileSync("/proc/self/maps", "utf8"))
  );
}
