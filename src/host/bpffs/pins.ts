import { ifPossible } from "../../base/errors";
import { directoryEntries } from "../../file/input";
import { kindOfTarget, type ObjectKind, objectInfo, openPinned } from "../../sys/objects";
import { bpf_map_info } from "../../uapi/bpf";
import { mountPoints } from "../mounts";

export interface Pin {
  readonly kind: ObjectKind;
  readonly id: number;
  readonly path: string;
}

/** The info of programs, maps and links all start with a type and an id. */
const COMMON_INFO = { size: 8, fields: { id: bpf_map_info.fields.id } } as const;

/** Every pin in every mounted bpffs, in directory order. What cannot be read is passed over. */
export function findPins(): Pin[] {
  return mountPoints("bpf").flatMap(pinsBelow);
}

function pinsBelow(directory: string): Pin[] {
  const entries = ifPossible(() => [...directoryEntries(directory)]) ?? [];
  return entries.flatMap((entry) => {
    const path = `${directory}/${entry.name}`;
    if (entry.isDirectory()) return pinsBelow(path);
    return (entry.isFile() && ifPossible(() => identify(path))) || [];
  });
}

function identify(path: string): Pin | undefined {
  using fd = openPinned(path);
  const kind = kindOfTarget(fd.target());
  return kind && { kind, id: objectInfo(fd, COMMON_INFO).id, path };
}
