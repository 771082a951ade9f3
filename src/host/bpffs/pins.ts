import { unlinkSync } from "node:fs";
import { SystemError } from "../../base/errors";
import { childBytes, type ExactPath, exactPath, pathBytes, pathText } from "../../base/exact-path";
import { directoryEntries } from "../../file/directory";
import { kindOfTarget, type ObjectKind, objectInfo, openPinned } from "../../sys/objects";
import { fileCall } from "../../sys/syscall";
import { bpf_map_info } from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import { mountsOfType } from "../mounts";

export interface Pin extends ExactPath {
  readonly kind: ObjectKind;
  readonly id: number;
}

/** The info of programs, maps and links all start with a type and an id. */
const COMMON_INFO = { size: 8, fields: { id: bpf_map_info.fields.id } } as const;

/**
 * Every pin in every mounted bpffs, in directory order. `onWarning` hears of each directory or pin
 * that cannot be read.
 * @throws Nothing.
 * @kernel Linux 4.13
 */
export function listPins({ onWarning }: { onWarning?(message: string): void } = {}): Pin[] {
  return mountsOfType("bpf").flatMap(({ bytes }) =>
    pinsBelow(bytes, (_, what) => onWarning?.(`not seen: ${what}`)),
  );
}

/** `refused` hears of each directory or pin that is there and cannot be read. */
export function pinsBelow(directory: Buffer, refused: (path: string, what: string) => void): Pin[] {
  const attempt = <T>(bytes: Buffer, action: () => T): T | undefined => {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      const path = pathText(bytes);
      if (error.errno !== ENOENT) refused(path, `the pins at ${path}: ${error.reason}`);
      return undefined;
    }
  };
  const entries = attempt(directory, () => [...directoryEntries(directory, "latin1")]) ?? [];
  return entries.flatMap((entry) => {
    const path = childBytes(directory, entry.name);
    if (entry.isDirectory()) return pinsBelow(path, refused);
    return (entry.isFile() && attempt(path, () => identifyPin(exactPath(path)))) || [];
  });
}

export function identifyPin(place: string | ExactPath): Pin | undefined {
  const bytes = bytesOf(place);
  using fd = openPinned(bytes);
  const kind = kindOfTarget(fd.target());
  return kind && { kind, id: objectInfo(fd, COMMON_INFO).id, ...exactPath(bytes) };
}

function bytesOf(place: string | ExactPath): Buffer {
  return pathBytes(typeof place === "string" ? { path: place } : place);
}

/**
 * Removes a pin, by its path or as it was listed, which works for a name that is not UTF-8 too. The
 * object leaves the kernel once nothing else holds it.
 * @throws SystemError if there is no pin there, or it may not be removed.
 * @kernel Linux 4.4
 */
export function unpin(pin: string | ExactPath): void {
  const path = bytesOf(pin);
  // Opening it proves that it is a pin, so that no other file is removed by mistake.
  using _ = openPinned(path);
  fileCall(`unlink ${pathText(path)}`, () => unlinkSync(path));
}
