import { readTextIfPossible } from "../file/input";

export interface Mount {
  readonly directory: string;
  readonly options: readonly string[];
}

/** The mounts of one type of file system, in the mount table's order. */
export function mountsOfType(type: string): Mount[] {
  return (readTextIfPossible("/proc/self/mounts") ?? "").split("\n").flatMap((line) => {
    const [, escaped = "", mountedType, options = ""] = line.split(" ");
    if (mountedType !== type) return [];
    const directory = escaped.replace(/\\([0-7]{3})/g, (_, octal) =>
      String.fromCharCode(parseInt(octal, 8)),
    );
    return { directory, options: options.split(",") };
  });
}
