import { readdirSync, statfsSync } from "node:fs";
import { ifPossible, TsbpfError } from "../errors";
import { fileCall, syscall } from "../sys/syscall";
import { readTextIfPossible } from "./files";

/** Where file systems of one type are mounted, in the mount table's order. */
export function mountPoints(type: string): string[] {
  return (readTextIfPossible("/proc/self/mounts") ?? "").split("\n").flatMap((line) => {
    const [, directory, mountedType] = line.split(" ");
    if (directory === undefined || mountedType !== type) return [];
    return directory.replace(/\\([0-7]{3})/g, (_, octal) =>
      String.fromCharCode(parseInt(octal, 8)),
    );
  });
}

export function isOnFileSystem(path: string, magic: number): boolean {
  return ifPossible(() => fileCall(path, () => statfsSync(path).type >>> 0)) === magic;
}

/** Mounts a kernel file system that only its owner may enter. It never hides files. */
export function mountOnEmptyDirectory(type: string, directory: string): void {
  if (fileCall(`read ${directory}`, () => readdirSync(directory)).length > 0) {
    throw new TsbpfError(`mounting on ${directory} would hide the files in it`);
  }
  syscall("mount", type, directory, type, 0, "mode=0700");
}
