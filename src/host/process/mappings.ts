import { statSync } from "node:fs";
import { ifPossible } from "../../base/errors";
import { readTextIfPossible } from "../../file/input";
import { fileCall } from "../../sys/syscall";

const EXECUTABLE_MAPPING = /^(\w+)-(\w+) ..x. (\w+) (\S+) (\d+) +(\S.*)$/gm;

/** Code that a process has mapped. */
export interface CodeMapping {
  readonly start: bigint;
  readonly end: bigint;
  /** In the file. */
  readonly offset: bigint;
  /** As the process knows it, or a name such as `[vdso]`. */
  readonly path: string;
  /** Its device and inode. */
  readonly file: string;
  /** A path that reaches the very file: in a container too, and after it has been deleted. */
  readonly link: string;
}

/** None if the process has gone. */
export function codeMappings(pid: number): CodeMapping[] {
  const lines = (readTextIfPossible(`/proc/${pid}/maps`) ?? "").matchAll(EXECUTABLE_MAPPING);
  return Array.from(lines, ([, from, to, offset, device, inode, path = ""]) => {
    const [start, end] = [BigInt(`0x${from}`), BigInt(`0x${to}`)];
    return {
      ...{ start, end, offset: BigInt(`0x${offset}`), file: `${device} ${inode}` },
      path: path.replace(/ \(deleted\)$/, ""),
      link: `/proc/${pid}/map_files/${start.toString(16)}-${end.toString(16)}`,
    };
  });
}

export function isSameFile(one: string, other: string): boolean {
  const [a, b] = [one, other].map((path) =>
    ifPossible(() => fileCall(path, () => statSync(path, { bigint: true }))),
  );
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}
