import { unlinkSync } from "node:fs";
import { SystemError } from "../../base/errors";
import { directoryEntries } from "../../file/directory";
import { kindOfTarget, type ObjectKind, objectInfo, openPinned } from "../../sys/objects";
import { fileCall } from "../../sys/syscall";
import { bpf_map_info } from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import { mountPoints } from "../mounts";

export interface Pin {
  readonly kind: ObjectKind;
  readonly id: number;
  readonly path: string;
}

/** The info of programs, maps and links all start with a type and an id. */
const COMMON_INFO = { size: 8, fields: { id: bpf_map_info.fields.id } } as const;

/**
 * Every pin in every mounted bpffs, in directory order. What cannot be read is passed over.
 * @throws Nothing.
 * @kernel Linux 4.13
 */
export function listPins(): Pin[] {
  return mountPoints("bpf").flatMap((directory) => pinsBelow(directory));
}

/** `refused` hears of each directory or pin that is there and cannot be read. */
export function pinsBelow(
  directory: string,
  refused?: (path: string, error: SystemError) => void,
): Pin[] {
  const attempt = <T>(path: string, action: () => T): T | undefined => {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      if (error.errno !== ENOENT) refused?.(path, error);
      return undefined;
    }
  };
  const entries = attempt(directory, () => [...directoryEntries(directory)]) ?? [];
  return entries.flatMap((entry) => {
    const path = `${directory}/${entry.name}`;
    if (entry.isDirectory()) return pinsBelow(path, refused);
    return (entry.isFile() && attempt(path, () => identifyPin(path))) || [];
  });
}

export function identifyPin(path: string): Pin | undefined {
  using fd = openPinned(path);
  const kind = kindOfTarget(fd.target());
  return kind && { kind, id: objectInfo(fd, COMMON_INFO).id, path };
}

/**
 * Removes a pin. The object leaves the kernel once nothing else holds it.
 * @throws SystemError if there is no pin at `path`, or it may not be removed.
 * @kernel Linux 4.4
 */
export function unpin(path: string): void {
  // Opening it proves that it is a pin, so that no other file is removed by mistake.
  using _ = openPinned(path);
  fileCall(`unlink ${path}`, () => unlinkSync(path));
}
