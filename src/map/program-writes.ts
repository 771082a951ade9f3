import { ifPossible } from "../base/errors";
import { memberPath } from "../btf/readable/form";
import type { Counting } from "../btf/readable/form-builder";
import { isNamedAsCount } from "../btf/value/guess";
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
  /** By its name. */
  readonly counts: boolean;
}

/**
 * What the loaded programs show of the members of a per-CPU map's value. One counts if they only add
 * to it; an update of the whole value starts an entry, and is no objection. One does not count if they
 * take it for flags, or never write it. Nothing is known if some user cannot be followed.
 */
export function countingEvidence(mapId: number, value: Shape): Counting {
  const users = ifPossible(() => writesOfUsers(mapId)) ?? [];
  const writes = users.flat();
  const kinds = writesByMember(writes, value);
  if (!kinds) return () => undefined;
  const isAllSeen = users.length > 0 && writes.every(({ kind }) => kind !== "update");
  return (path) => {
    const own = kinds.get(path);
    if (own?.has("mask") || (!own && isAllSeen)) return false;
    return own?.size === 1 && own.has("add") ? true : undefined;
  };
}

/** The kinds of write that reach each member, by its path. Undefined if one could reach any. */
export function writesByMember(
  writes: readonly ValueWrite[],
  value: Shape,
): Map<string, Set<ValueWrite["kind"]>> | undefined {
  const kinds = new Map<string, Set<ValueWrite["kind"]>>();
  /** Other arms of a union, in whose bytes a counter lies. */
  const grazed = new Set<string>();
  for (const { kind, offset, size, isIndexed } of writes) {
    // An inlined lookup leaves an address in a register, which looks lent to the next helper.
    if (kind === "update" || (kind === "lend" && isIndexed)) continue;
    const reached = [...membersAt(value, offset, size, "value", false)];
    if (isIndexed && !reached.some(({ isInArray }) => isInArray)) return undefined;
    const whole = kind === "add" ? reached.filter(({ isWhole }) => isWhole) : [];
    const counters = whole.some(({ counts }) => counts)
      ? whole.filter(({ counts }) => counts)
      : whole;
    for (const it of reached) {
      const own = kind === "add" && !counters.includes(it) ? "store" : kind;
      if (counters.length === 0 || own === "add")
        kinds.set(it.path, new Set(kinds.get(it.path)).add(own));
      else if (!it.isWhole) grazed.add(it.path);
    }
  }
  for (const path of grazed) kinds.get(path)?.add("store");
  return kinds;
}

/** A map that no program names may be in a map of maps, through which any may write it. */
export function isOnlyRead(mapId: number): boolean {
  const users = ifPossible(() => writesOfUsers(mapId)) ?? [];
  return users.length > 0 && users.every((writes) => writes.every(({ kind }) => kind === "mask"));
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
  } else
    yield {
      path,
      isWhole: offset === 0 && size === shape.size,
      isInArray,
      counts: isNamedAsCount(shape, path.split(".").at(-1) as string),
    };
}
