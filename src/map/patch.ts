// bpf(2) writes only whole values. Reading one and writing it back would undo what programs wrote
// in between, so where they write at all, a small program of ours stores just the given members.

import { hasErrno, ifPossible } from "../base/errors";
import { givenBits, markMembers, spinLockOffset, type ValueWriter } from "../btf/value/mask";
import type { Shape } from "../btf/value/shape";
import { isWritable } from "../sys/map-elements";
import { BPF_F_RDONLY_PROG } from "../uapi/bpf";
import { EEXIST } from "../uapi/errno";
import type { BpfMap, UpdateMode } from "./map";
import { PatchProgram } from "./patch-program";
import { isOnlyRead } from "./program-writes";

/** The programs that one map keeps ready, each for other members. */
const MOST_PROGRAMS = 8;
const MOST_ATTEMPTS = 8;
/** The given bytes of all CPUs together. More would need jumps past an instruction's reach. */
const MOST_BYTES = 4096;

/** Some members of a value. */
export interface ValuePatch {
  readonly shape: Shape;
  readonly write: ValueWriter;
}

/**
 * Writes some members of an entry, and leaves the others as they are. Those of a new entry are zero.
 * False if it had to read and write the whole value although a program may be writing it too.
 */
export function patchEntry(
  map: BpfMap,
  key: Uint8Array,
  patch: ValuePatch,
  mode: UpdateMode = "any",
): boolean {
  map.patcher ??= new Patcher(map);
  return (map.patcher as Patcher).write(key, patch, mode);
}

class Patcher implements Disposable {
  private readonly programs = new Map<string, PatchProgram | undefined>();
  private readonly memberMasks = new WeakMap<Shape, Buffer>();
  private isWritten: boolean | undefined;

  constructor(private readonly map: BpfMap) {}

  write(key: Uint8Array, { shape, write }: ValuePatch, mode: UpdateMode): boolean {
    const { map } = this;
    const { bytes, mask } = givenBits(map.layout.valueLength, write);
    const members = this.membersOf(shape);
    let isComplete = true;
    for (const [i, bits] of members.entries()) {
      mask[i] = (mask[i] as number) & bits;
      isComplete &&= mask[i] === bits;
    }
    if (isComplete || key.length === 0 || mode === "noexist") {
      map.update(key, bytes, mode);
      return true;
    }
    // An entry may come or go between two steps.
    for (let attempt = 1; ; attempt++) {
      const isLast = attempt === MOST_ATTEMPTS;
      const present = presentValue(map, key);
      if (present && !mask.some(Boolean)) return true;
      const program = present && !isLast ? this.programFor(mask, shape) : undefined;
      if (program?.run(key, bytes)) return true;
      if (program) continue;
      if (present) write(present);
      const isNew = !present && mode === "any" && !isLast;
      try {
        map.update(key, present ?? bytes, isNew ? "noexist" : mode);
        return !present || !this.mayBeWritten();
      } catch (error) {
        if (!isNew || !hasErrno(error, EEXIST)) throw error;
      }
    }
  }

  [Symbol.dispose](): void {
    for (const program of this.programs.values()) program?.[Symbol.dispose]();
    this.programs.clear();
  }

  private membersOf(shape: Shape): Buffer {
    const known = this.memberMasks.get(shape);
    if (known) return known;
    const { slots, slotSize, valueLength } = this.map.layout;
    const mask = Buffer.alloc(valueLength);
    for (let cpu = 0; cpu < slots; cpu++) markMembers(shape, mask, cpu * slotSize);
    this.memberMasks.set(shape, mask);
    return mask;
  }

  private mayBeWritten(): boolean {
    const { id, map_flags } = this.map.info();
    this.isWritten ??= !(map_flags & BPF_F_RDONLY_PROG) && !isOnlyRead(id);
    return this.isWritten;
  }

  /** Undefined where a whole value is the better write, since readers see it at once, or the only one. */
  private programFor(mask: Buffer, shape: Shape): PatchProgram | undefined {
    const { map, programs } = this;
    // A program must not get round a freeze or a handle that is only for reading.
    if (!this.mayBeWritten() || !isWritable(map.fd)) return undefined;
    const name = mask.toString("latin1");
    if (programs.has(name)) return programs.get(name);
    if (programs.size === MOST_PROGRAMS) this[Symbol.dispose]();
    const lock = map.lockFlag ? spinLockOffset(shape) : undefined;
    const isPossible =
      (!map.lockFlag || lock !== undefined) && mask.filter(Boolean).length <= MOST_BYTES;
    programs.set(
      name,
      isPossible ? ifPossible(() => new PatchProgram(map, mask, lock)) : undefined,
    );
    return programs.get(name);
  }
}

/** The value under exactly this key. */
export function presentValue(map: BpfMap, key: Uint8Array): Buffer | undefined {
  return map.traits.keys !== "trie" || trieHolds(map, key) ? map.lookup(key) : undefined;
}

/** A lookup would also find a shorter prefix. Only a missing key is followed by the first. */
function trieHolds(map: BpfMap, key: Uint8Array): boolean {
  const first = map.nextKey();
  return first !== undefined && !map.nextKey(key)?.equals(first);
}
