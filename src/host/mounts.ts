import { existsSync, readdirSync, statfsSync } from "node:fs";
import { TsbpfError, unlessErrno } from "../base/errors";
import { pathText } from "../base/exact-path";
import { readTextIfPossible } from "../file/input";
import { fileCall, syscall } from "../sys/syscall";
import { EACCES, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR } from "../uapi/errno";

const UNREACHABLE = [ENOENT, ENOTDIR, EACCES, ELOOP, ENAMETOOLONG];

/** Where file systems of one type are mounted, in the mount table's order. */
export function mountPoints(type: string): string[] {
  return mountsOfType(type).map(({ directory }) => directory);
}

/** False for a path that leads nowhere. Any other failure throws, lest a caller mount over it. */
export function isOnFileSystem(path: string, magic: number): boolean {
  const type = (): number => fileCall(`statfs ${path}`, () => statfsSync(path).type >>> 0);
  return unlessErrno(UNREACHABLE, type) === magic;
}

/** Mounts a kernel file system that only its owner may enter. It never hides files. */
export function mountOnEmptyDirectory(type: string, directory: string): void {
  if (fileCall(`read ${directory}`, () => readdirSync(directory)).length > 0) {
    throw new TsbpfError(`mounting on ${directory} would hide the files in it`);
  }
  syscall("mount", type, directory, type, 0, "mode=0700");
}

export interface Mount {
  readonly directory: string;
  /** The directory's bytes, which need not be UTF-8. */
  readonly bytes: Buffer;
  readonly options: readonly string[];
}

/** The mounts of one type of file system, in the mount table's order. */
export function mountsOfType(type: string): Mount[] {
  return (readTextIfPossible("/proc/self/mounts", "latin1") ?? "").split("\n").flatMap((line) => {
    const [, escaped = "", mountedType, options = ""] = line.split(" ");
    if (mountedType !== type) return [];
    const bytes = unescapeMountPath(escaped);
    return { directory: pathText(bytes), bytes, options: options.split(",") };
  });
}

/** The kernel's mount tables write white space and backslashes in octal. `escaped` is in Latin-1. */
export function unescapeMountPath(escaped: string): Buffer {
  const byte = (_: string, octal: string): string => String.fromCharCode(parseInt(octal, 8));
  return Buffer.from(escaped.replace(/\\([0-7]{3})/g, byte), "latin1");
}

/** Without it, mounts, pins and the processes that hold objects cannot be found. */
export function hasProc(): boolean {
  return existsSync("/proc/self");
}
