import { FormatError } from "../../base/errors";
import type { LayoutChange } from "../../btf/value/convert";
import { EntryBatch } from "../../map/bulk/entry-batch";
import { KeyedStore } from "../../map/bulk/entry-store";
import { EvictionError } from "../../map/bulk/lru-write";
import { readBatchesAhead } from "../../map/bulk/read";
import { entryLayout } from "../../map/layout";
import type { BpfMap } from "../../map/map";
import { writeEntries } from "../../map/saved/restore";
import { systemError } from "../../sys/syscall";
import { ENOENT } from "../../uapi/errno";
import { Baseline, type Difference } from "../merge/baseline";
import type { Change } from "../merge/merger";
import { checkSignal } from "../store/directory";
import type { ValueCarrier } from "./values";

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
    for await (const batch of this.read()) {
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

  /** A difference from `base`, in the other map's layout, and how many of its entries do not fit that. */
  changesIn(
    base: Baseline,
    { written, deleted }: Difference,
  ): { changes: Change[]; misfits: number } {
    const changes: Change[] = [];
    let misfits = 0;
    for (let i = 0; i < written.count; i++) {
      const at = base.find(written, i);
      const [before, after] = [
        at < 0 ? undefined : this.entry(base.entries, at),
        this.entry(written, i),
      ];
      if (after) changes.push({ key: after.key, before: before?.value, after: after.value });
      else if (!this.isUnusedSlot(written, i)) misfits++;
    }
    for (let i = 0; i < deleted.count; i++) {
      const gone = this.entry(deleted, i);
      if (gone) changes.push({ key: gone.key, before: gone.value, after: undefined });
    }
    return { changes, misfits };
  }

  /** What the other map would hold if nothing had written it. */
  converted(base: Baseline): Baseline {
    const [result, one] = [new Baseline(this.to.layout), new EntryBatch(this.to.layout, 1)];
    for (let at = 0; at < base.entries.count; at++)
      if (base.has(at) && !this.convert(base.entries, at, one)) result.put(one, 0);
    return result;
  }

  /** Without the empty slots of a devmap or a cpumap. */
  async *read(): AsyncGenerator<EntryBatch> {
    for await (const batch of readBatchesAhead(this.from)) {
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
}
