import { ifPossible } from "../base/errors";
import { memberPath } from "../btf/readable/form";
import { isRecord, namedMembers, type Shape, strideOf } from "../btf/value/shape";
import { type ValueWrite, valueWrites } from "../insn/value-writes";
import { ObjectCursor, objectInfo } from "../sys/objects";
import { programMapIds, readXlatedBytes } from "../sys/program-info";
import { bpf_prog_info } from "../uapi/bpf";
import { PATCH_PROGRAM_NAME } from "./patch-program";

/** A member that a write reaches. */
interface Reached {
  readonly path: string;
  readonly isWhole: boolean;
  readonly isInArray: boolean;
}

/**
 * The paths of the members of a per-CPU map's value that the loaded programs only add to. An update
 * of the whole value starts an entry, and does not count. None if some user cannot be followed.
 */
export function countedMembers(mapId: number, value: Shape): Set<string> {
  const [added, stored] = [new Set<string>(), new Set<string>()];
  for (const write of ifPossible(() => writesOfUsers(mapId))?.flat() ?? []) {
    // An inlined lookup leaves an address in a register, which looks lent to the next helper.
    if (write.kind === "update" || (write.kind === "lend" && write.isIndexed)) continue;
    const reached = [...membersAt(value, write.offset, write.size, "value", false)];
    const isPlaced = !write.isIndexed || reached.some(({ isInArray }) => isInArray);
    if (!isPlaced && write.kind !== "add") return new Set();
    for (const { path, isWhole } of isPlaced ? reached : [])
      (write.kind === "add" && isWhole ? added : stored).add(path);
  }
  return new Set([...added].filter((path) => !stored.has(path)));
}

/** A map that no program names may be in a map of maps, through which any may write it. */
export function isOnlyRead(mapId: number): boolean {
  const users = ifPossible(() => writesOfUsers(mapId)) ?? [];
  return users.length > 0 && users.every((writes) => writes.length === 0);
}

function writesOfUsers(mapId: number): ValueWrite[][] | undefined {
  const all: ValueWrite[][] = [];
  const cursor = new ObjectCursor("prog");
  for (let next = cursor.openNext(); next; next = cursor.openNext()) {
    using fd = next;
    // A program whose device is gone tells nothing, and never runs.
    const info = ifPossible(() => objectInfo(fd, bpf_prog_info));
    if (!info || info.name === PATCH_PROGRAM_NAME) continue;
    if (!programMapIds(fd, info).includes(mapId)) continue;
    const code = readXlatedBytes(fd, info);
    const writes = code && valueWrites(code, mapId);
    if (!writes) return undefined;
    all.push(writes);
  }
  return all;
}

function* membersAt(
  shape: Shape,
  offset: number,
  size: number,
  path: string,
  isInArray: boolean,
): Generator<Reached> {
  if (offset >= shape.size || offset + size <= 0) return;
  if (isRecord(shape)) {
    for (const it of namedMembers(shape))
      yield* membersAt(it.shape, offset - it.offset, size, memberPath(path, it.name), isInArray);
  } else if (shape.kind === "array") {
    const stride = strideOf(shape);
    const first = Math.max(0, offset - (offset % stride));
    for (let at = first; at < Math.min(shape.size, offset + size); at += stride)
      yield* membersAt(shape.element, offset - at, size, `${path}[]`, true);
  } else yield { path, isWhole: offset === 0 && size === shape.size, isInArray };
}
