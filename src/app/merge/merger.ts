import { hasErrno, systemCause, unlessErrno } from "../../base/errors";
import { groupBy } from "../../base/records";
import type { BpfMap } from "../../map/map";
import { presentValue } from "../../map/patch";
import { onCpu } from "../../sys/affinity";
import { BPF_F_RDONLY_PROG } from "../../uapi/bpf";
import { E2BIG, EACCES, EEXIST, EINVAL, ENOSPC, EPERM } from "../../uapi/errno";
import { bytesIn, type Cell } from "./cells";
import type { Progress } from "./journal";
import { MergeProgram, type Operation } from "./program";

/** What the other version did to one entry, in this map's layout. */
export interface Change {
  readonly key: Buffer;
  /** Undefined for an entry that it added, and `after` for one that it deleted. */
  readonly before: Buffer | undefined;
  readonly after: Buffer | undefined;
}

/** One program takes so many cells, and bytes, lest its jumps and offsets outgrow an instruction. */
const [MOST_CELLS, MOST_BYTES] = [128, 4096];

/** Merges changes into a map that programs are writing, three ways and member by member. */
export class Merger {
  constructor(
    private readonly map: BpfMap,
    /** Gives the same array for entries that are merged alike. */
    private readonly cellsOf: (key: Buffer) => readonly Cell[],
    private readonly lockOffset: number | undefined,
    /** The changes win over those of the map's own programs. */
    private readonly isForced = false,
  ) {}

  /** Goes on where `progress` stands. Gives the number of entries for which there was no room. */
  merge(changes: readonly Change[], progress: Progress): number {
    const { map } = this;
    const zeros = Buffer.alloc(map.layout.valueLength);
    for (const it of changes) if (!it.after) this.remove(it);
    const withoutRoom = changes.filter((it) => !it.before && !this.insert(it)).length;
    const updates = changes.flatMap(({ key, before = zeros, after }) => {
      if (!after) return [];
      // A program's lookup would find a shorter prefix in place of one that is gone.
      return { key, before, after, isGone: map.traits.keys === "trie" && !presentValue(map, key) };
    });
    const { slots, slotSize } = map.layout;
    let first = 0;
    const parts = [...groupBy(updates, ({ key }) => this.cellsOf(key))].flatMap(([all, entries]) =>
      windows(all).map((cells) => ({ cells, entries })),
    );
    for (const { cells, entries } of parts) {
      const [{ offset }, last] = [cells[0] as Cell, cells.at(-1) as Cell];
      const end = last.offset + last.size;
      for (let cpu = 0, at = 0; cpu < slots; cpu++, at += slotSize) {
        const operations = entries
          .filter((it) => it.before.compare(it.after, at + offset, at + end, at + offset, at + end))
          .map(({ key, before, after, isGone }) => ({
            key,
            before: before.subarray(at),
            after: (isGone ? before : after).subarray(at),
          }));
        if (operations.length > 0 && progress.done < first + operations.length)
          this.carryOut(operations, first, cells, cpu, progress);
        first += operations.length;
      }
    }
    return withoutRoom;
  }

  private carryOut(
    operations: readonly Operation[],
    first: number,
    cells: readonly Cell[],
    cpu: number,
    progress: Progress,
  ): void {
    const { map } = this;
    using program = this.programFor(cells, progress);
    const run = (): boolean => {
      program?.run(operations, first);
      return program !== undefined;
    };
    // Programs add to their CPU's value without an atomic instruction, so only there is it safe to.
    if (map.traits.perCpu ? onCpu(cpu, run) : run()) return;
    for (let next = progress.done; next < first + operations.length; next++) {
      this.rewrite(operations[next - first] as Operation, cells, cpu * map.layout.slotSize);
      progress.done = next + 1;
    }
  }

  /** Undefined where no program may write the map. */
  private programFor(cells: readonly Cell[], progress: Progress): MergeProgram | undefined {
    const { map, lockOffset, isForced } = this;
    if (map.traits.values !== "data" || map.info().map_flags & BPF_F_RDONLY_PROG) return undefined;
    try {
      return new MergeProgram(
        map,
        cells,
        progress,
        map.lockFlag ? lockOffset : undefined,
        isForced,
      );
    } catch (error) {
      if (hasErrno(systemCause(error), EACCES, EINVAL, EPERM)) return undefined;
      throw error;
    }
  }

  /** What the program does, by way of the whole value. */
  private rewrite({ key, before, after }: Operation, cells: readonly Cell[], slot: number): void {
    const value = presentValue(this.map, key);
    if (!value) return;
    const original = Buffer.from(value);
    for (const cell of cells) {
      const [present, was, now] = [
        bytesIn(value, cell, slot),
        bytesIn(before, cell),
        bytesIn(after, cell),
      ];
      if (was.equals(now)) continue;
      if (cell.use === "add") {
        const [a, b, c] = [present, now, was].map((it) =>
          Buffer.concat([it], 8).readBigUInt64LE(),
        ) as [bigint, bigint, bigint];
        present.set(new Uint8Array(BigUint64Array.of(a + b - c).buffer, 0, cell.size));
      } else if (this.isForced || present.equals(was)) present.set(now);
    }
    if (!value.equals(original)) this.map.update(key, value);
  }

  /** An entry stays only if it was written anew: in a member that no program changes by itself. */
  private remove({ key, before }: Change): void {
    const present = this.map.traits.fixed ? undefined : presentValue(this.map, key);
    if (!present || !before) return;
    const isAnew = this.cellsOf(key).some(
      (it) => it.use === "none" && !bytesIn(present, it).equals(bytesIn(before, it)),
    );
    if (!isAnew) this.map.delete(key);
  }

  /** Its counters start as zero and are then added to, so that this can be repeated. False if there is no room. */
  private insert({ key, after }: Change): boolean {
    const { map } = this;
    // The kernel calls every slot of an array taken, even an empty one of a devmap.
    const isArray = map.traits.keys === "slots";
    if (!after || (isArray && map.lookup(key))) return true;
    const value = Buffer.from(after);
    for (let slot = 0; slot < value.length; slot += map.layout.slotSize)
      for (const cell of this.cellsOf(key))
        if (cell.use === "add") bytesIn(value, cell, slot).fill(0);
    const add = (): true => {
      unlessErrno([EEXIST], () => map.update(key, value, isArray ? "any" : "noexist"));
      return true;
    };
    return unlessErrno([E2BIG, ENOSPC], add) ?? false;
  }
}

function windows(cells: readonly Cell[]): Cell[][] {
  const all: Cell[][] = [];
  for (const cell of cells) {
    const last = all.at(-1) ?? [];
    const fits = last[0] && cell.offset + cell.size - last[0].offset <= MOST_BYTES;
    if (fits && last.length < MOST_CELLS) last.push(cell);
    else all.push([cell]);
  }
  return all;
}
