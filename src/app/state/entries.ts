import { sameBytes } from "../../base/bytes";
import { FormatError, hasErrno } from "../../base/errors";
import type { LayoutChange } from "../../btf/value/convert";
import { EntryBatch } from "../../map/bulk/entry-batch";
import { KeyedStore } from "../../map/bulk/entry-store";
import { EvictionError } from "../../map/bulk/lru-write";
import { readBatchesAhead } from "../../map/bulk/read";
import { type EntryLayout, entryLayout } from "../../map/layout";
import type { BpfMap } from "../../map/map";
import { writeEntries } from "../../map/saved/restore";
import { systemError } from "../../sys/syscall";
import { E2BIG, EEXIST, ENOENT, ENOSPC } from "../../uapi/errno";
import { checkSignal } from "../store/directory";
import { mergeValue, type ValueCarrier } from "./values";

/** What the second pass could not bring over. */
export interface Missed {
  /** Both versions wrote them, and the new one's writes stay. */
  contested: number;
  /** The new map does not take them. */
  misfits: number;
}

export interface FirstPass {
  /** All the old map's keys, then all its values. */
  readonly snapshot: Buffer[];
  readonly copied: number;
  /** How many entries were left behind, and why the first was. */
  readonly misfits: number;
  readonly reason: string | undefined;
}

type Entry = { readonly key: Buffer; readonly value: Buffer };

/** Copies one map's entries into another of a different definition, while programs write both. */
export class EntryCopier {
  private readonly isArray: boolean;
  private readonly isFromArray: boolean;

  constructor(
    private readonly from: BpfMap,
    private readonly to: BpfMap,
    private readonly carriers: { readonly key: ValueCarrier; readonly value: ValueCarrier },
  ) {
    this.isArray = to.traits.keys === "slots";
    this.isFromArray = from.traits.fixed === true;
  }

  get changes(): LayoutChange[] {
    return [...this.carriers.key.changes, ...this.carriers.value.changes];
  }

  /** Before the switch, when nothing else writes the new map. */
  async firstPass(signal: AbortSignal | undefined): Promise<FirstPass> {
    const { to } = this;
    const room = to.info().max_entries;
    const keys = this.carriers.key.isSame
      ? undefined
      : new KeyedStore(entryLayout(to.layout.keySize, 0, undefined));
    const [originals, converted]: [EntryBatch[], EntryBatch[]] = [[], []];
    let [copied, misfits] = [0, 0];
    let reason: string | undefined;
    for await (const batch of this.read(this.from)) {
      await checkSignal(signal);
      const into = new EntryBatch(to.layout, batch.count);
      for (let i = 0; i < batch.count; i++) {
        let why = this.convert(batch, i, into);
        if (!why && copied === room) why = `max_entries is ${room}`;
        if (!why && keys && !keys.add(into, into.count)) why = "two keys become the same";
        if (!why) {
          into.count++;
          copied++;
        } else if (!this.isUnusedSlot(batch, i)) {
          misfits++;
          reason ??= why;
        }
      }
      originals.push(batch.copy(0, batch.count));
      if (into.count > 0) converted.push(into);
    }
    const evicted = await this.write(converted, copied, signal);
    if (evicted > 0) reason ??= "the LRU map evicts them";
    const snapshot = [...originals.map((it) => it.keys()), ...originals.map((it) => it.values())];
    return { snapshot, copied: copied - evicted, misfits: misfits + evicted, reason };
  }

  /** After the switch: brings over what the old version added, changed and deleted since the snapshot. */
  async secondPass(snapshot: Buffer): Promise<Missed> {
    const base = storeOf(snapshot, this.from.layout);
    const { entries } = base;
    const { valueLength } = entries.layout;
    const remains = new Uint8Array(entries.count);
    const missed = { contested: 0, misfits: 0 };
    const withoutRoom: Entry[] = [];
    for await (const batch of this.read(this.from)) {
      for (let i = 0; i < batch.count; i++) {
        const at = base.find(batch, i);
        if (at >= 0) remains[at] = 1;
        const isUnchanged =
          at >= 0 &&
          sameBytes(
            batch.view,
            batch.valueOffset(i),
            entries.view,
            entries.valueOffset(at),
            valueLength,
          );
        if (isUnchanged) continue;
        const [before, after] = [
          at < 0 ? undefined : this.entry(entries, at),
          this.entry(batch, i),
        ];
        if (!after) missed.misfits++;
        else {
          const outcome = before ? "present" : this.add(after);
          if (outcome === "full") withoutRoom.push(after);
          if (outcome === "present" && !this.merge(before, after)) missed.contested++;
        }
      }
    }
    for (let at = remains.indexOf(0); at >= 0; at = remains.indexOf(0, at + 1)) {
      const gone = this.to.traits.fixed ? undefined : this.entry(entries, at);
      if (gone && this.to.lookup(gone.key)?.equals(gone.value)) this.to.delete(gone.key);
    }
    missed.misfits += withoutRoom.filter((entry) => this.add(entry) === "full").length;
    return missed;
  }

  /** For a copier from the new map to the old, after a switch was undone: adds the new version's own entries. */
  async returnAdditions(snapshot: Buffer): Promise<void> {
    const base = storeOf(snapshot, this.to.layout);
    const one = new EntryBatch(this.to.layout, 1);
    for await (const batch of this.read(this.from)) {
      for (let i = 0; i < batch.count; i++) {
        if (!this.convert(batch, i, one) && base.find(one, 0) < 0)
          this.add({ key: one.key(0), value: one.value(0) });
      }
    }
  }

  /** Without the empty slots of a devmap or a cpumap. */
  private async *read(map: BpfMap): AsyncGenerator<EntryBatch> {
    for await (const batch of readBatchesAhead(map)) {
      const filled = batch.hasAllValues() ? batch : new EntryBatch(batch.layout, batch.count);
      for (let i = 0; filled !== batch && i < batch.count; i++) {
        const errno = batch.errors[i] as number;
        if (errno === 0) filled.append(batch, i);
        else if (errno !== ENOENT) throw systemError("BPF_MAP_LOOKUP_ELEM", errno);
      }
      yield filled;
    }
  }

  /** Gives the number of entries that an LRU map evicted. */
  private async write(batches: EntryBatch[], total: number, signal?: AbortSignal): Promise<number> {
    const capacity = batches.reduce((most, { count }) => Math.max(most, count), 0);
    const lent = new EntryBatch(this.to.layout, capacity);
    // The writers expect every batch to have the same capacity.
    async function* source(): AsyncGenerator<EntryBatch> {
      for (const batch of batches) {
        await checkSignal(signal);
        lent.count = batch.count;
        lent.keys().set(batch.keys());
        lent.values().set(batch.values());
        yield lent;
      }
    }
    try {
      await writeEntries(this.to, source, total, () => {});
      return 0;
    } catch (error) {
      if (error instanceof EvictionError) return error.evicted;
      throw error;
    }
  }

  /** Writes an entry just past the end of `into`. Gives the reason if it does not fit. */
  private convert(batch: EntryBatch, index: number, into: EntryBatch): string | undefined {
    const { key, value } = this.carriers;
    const { keySize, valueLength, slots, slotSize } = into.layout;
    const [keyAt, valueAt] = [into.keyOffset(into.count), into.valueOffset(into.count)];
    for (let i = 0; i < keySize; i++) into.bytes[keyAt + i] = 0;
    for (let i = 0; i < valueLength; i++) into.bytes[valueAt + i] = 0;
    try {
      key.convert(batch.view, batch.keyOffset(index), into.view, keyAt);
      for (let cpu = 0; cpu < slots; cpu++) {
        const from = batch.valueOffset(index) + cpu * batch.layout.slotSize;
        value.convert(batch.view, from, into.view, valueAt + cpu * slotSize);
      }
    } catch (error) {
      if (error instanceof FormatError) return error.message;
      throw error;
    }
    if (!this.isArray) return undefined;
    const [slot, { max_entries }] = [into.view.getUint32(keyAt, true), this.to.info()];
    return slot < max_entries ? undefined : `index ${slot} is past the array's end`;
  }

  private entry(batch: EntryBatch, index: number): Entry | undefined {
    const one = new EntryBatch(this.to.layout, 1);
    return this.convert(batch, index, one) ? undefined : { key: one.key(0), value: one.value(0) };
  }

  private isUnusedSlot(batch: EntryBatch, index: number): boolean {
    return this.isFromArray && batch.value(index).every((byte) => byte === 0);
  }

  private add({ key, value }: Entry): "added" | "present" | "full" {
    // The kernel calls every slot of an array taken, even an empty one of a devmap.
    if (this.isArray && this.to.lookup(key)) return "present";
    try {
      this.to.update(key, value, this.isArray ? "any" : "noexist");
      return "added";
    } catch (error) {
      if (hasErrno(error, E2BIG, ENOSPC)) return "full";
      if (hasErrno(error, EEXIST)) return "present";
      throw error;
    }
  }

  /** False if the new version has written or deleted the entry too. */
  private merge(before: Entry | undefined, { key, value }: Entry): boolean {
    const present = this.to.lookup(key);
    if (!present) return false;
    const merged = Buffer.from(present);
    const start = before?.value ?? Buffer.alloc(value.length);
    const isWhole = mergeValue(merged, start, value, this.to.layout.slots);
    if (!merged.equals(present)) this.to.update(key, merged);
    return isWhole;
  }
}

function storeOf(snapshot: Buffer, layout: EntryLayout): KeyedStore {
  const count = snapshot.length / (layout.keySize + layout.valueLength);
  if (!Number.isInteger(count)) throw new FormatError("the copy of its entries is damaged");
  const all = new EntryBatch(layout, count);
  all.count = count;
  all.keys().set(snapshot.subarray(0, count * layout.keySize));
  all.values().set(snapshot.subarray(count * layout.keySize));
  const store = new KeyedStore(layout);
  for (let i = 0; i < count; i++) store.add(all, i);
  return store;
}
