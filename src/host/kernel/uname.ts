import { release, version } from "node:os";
import { readTextIfPossible } from "../../file/input";

/** As `uname -r` prints it. */
export function kernelRelease(): string {
  return release();
}

/** As the kernel's KERNEL_VERSION macro packs it. */
export function packVersion([major = 0, minor = 0, patch = 0]: readonly number[]): number {
  return (major << 16) + (minor << 8) + Math.min(patch, 255);
}

/** Ubuntu and Debian keep the patch level out of the release name, and state it elsewhere. */
export function kernelVersion(): number {
  const ubuntu = readTextIfPossible("/proc/version_signature")?.split(" ")[2];
  const debian = /Debian (\d+\.\d+\.\d+)/.exec(version())?.[1];
  return packVersion((ubuntu ?? debian ?? release()).match(/\d+/g)?.map(Number) ?? []);
}

export function isKernelBefore(...parts: number[]): boolean {
  return kernelVersion() < packVersion(parts);
}
