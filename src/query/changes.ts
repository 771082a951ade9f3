import { sameBytes } from "../base/bytes";
import { type MemberChange, type ValueComparer, valueComparer } from "../btf/readable/differences";
import type { EntryBatch } from "../map/bulk/entry-batch";
import { KeyedStore } from "../map/bulk/entry-store";
import { type EntryTest, isVacant } from "../map/bulk/select";
import type { MapView, ReadableEntry } from "./view";

/** How one entry differs between an earlier set of entries and a later one. */
export interface EntryChange extends ReadableEntry {
  /** `value` is the earlier one of an entry that was `removed`, and otherwise the later one. */
  readonly change: "added" | "removed" | "changed";
  /** Empty unless the entry has `changed`. */
  readonly members: readonly MemberChange[];
}

export async function storeEntries(view: MapView): Promise<KeyedStore> {
  const store = new KeyedStore(view.source.layout);
  for await (const batch of view.batches()) {
    for (let i = 0; i < batch.count; i++) if (!isVacant(view.source, batch, i)) store.add(batch, i);
  }
  return store;
}

export interface Comparands {
  readonly before: MapView;
  readonly after: MapView;
  /** The earlier entries, with keys of the later type. */
  readonly earlier: KeyedStore;
  /** Whether the two values have one layout and meaning, so that equal bytes are equal values. */
  readonly isAlike: boolean;
  /** Compares a counter on each CPU, even where its sum has changed. */
  readonly byCpu?: boolean;
  /** Only entries that pass on one side or the other are reported. It needs `isAlike`. */
  readonly passes?: EntryTest | undefined;
}

/** Takes the later entries batch by batch, and then knows which of the earlier ones have gone. */
export class EntryComparison {
  private readonly isMet: Uint8Array;
  /** The first that finds a change decides. */
  private readonly comparers: readonly ValueComparer[];

  constructor(private readonly sides: Comparands) {
    const { before, after, earlier, byCpu } = sides;
    this.isMet = new Uint8Array(earlier.entries.count);
    this.comparers = (byCpu ? (["eachCpu"] as const) : (["value", "eachCpu"] as const)).map((it) =>
      valueComparer(before.forms[it], after.forms[it]),
    );
  }

  /** The entries of a batch that are new or have changed. */
  *changesIn(batch: EntryBatch): Generator<EntryChange> {
    const { after, earlier, passes = () => true } = this.sides;
    for (const [i, old] of this.suspects(batch)) {
      if (!passes(batch, i) && !(old >= 0 && passes(earlier.entries, old))) continue;
      const members = old < 0 ? [] : this.members(old, batch, i);
      if (old < 0 || members.length > 0)
        yield { change: old < 0 ? "added" : "changed", ...after.entry(batch, i), members };
    }
  }

  *removed(): Generator<EntryChange> {
    const { before, after, earlier, passes = () => true } = this.sides;
    const { entries } = earlier;
    for (let old = this.isMet.indexOf(0); old >= 0; old = this.isMet.indexOf(0, old + 1)) {
      if (!passes(entries, old)) continue;
      yield {
        change: "removed",
        key: after.keyAt(entries, old),
        value: before.valueAt(entries, old),
        members: [],
      };
    }
  }

  /** Each entry that may differ, with the index of the earlier one or -1. */
  private suspects(batch: EntryBatch): [number, number][] {
    const { after, earlier, isAlike } = this.sides;
    const { entries } = earlier;
    const found: [number, number][] = [];
    for (let i = 0; i < batch.count; i++) {
      if (isVacant(after.source, batch, i)) continue;
      const old = earlier.find(batch, i);
      if (old >= 0) this.isMet[old] = 1;
      const isSame =
        old >= 0 &&
        isAlike &&
        sameBytes(
          entries.view,
          entries.valueOffset(old),
          batch.view,
          batch.valueOffset(i),
          batch.layout.valueLength,
        );
      if (!isSame) found.push([i, old]);
    }
    return found;
  }

  private members(old: number, batch: EntryBatch, i: number): MemberChange[] {
    const { earlier, isAlike } = this.sides;
    const { entries } = earlier;
    if (entries.errors[old] !== 0 || batch.errors[i] !== 0) return [];
    for (const compare of this.comparers) {
      const members = compare(
        { data: entries.view, at: entries.valueOffset(old) },
        { data: batch.view, at: batch.valueOffset(i) },
        "",
      );
      if (members.length > 0) return members;
    }
    // What differs lies in a hole, or after the end of a text.
    const [was, is] = [valueHex(entries, old), valueHex(batch, i)];
    return isAlike && was !== is ? [{ member: "(bytes)", before: was, after: is }] : [];
  }
}

/** Without what rounds each CPU's value up to 8 bytes, which is nobody's data. */
function valueHex(batch: EntryBatch, index: number): string {
  const { slots, slotSize, valueSize } = batch.layout;
  const value = batch.value(index);
  const ofCpu = (_: unknown, cpu: number): string =>
    value.toString("hex", cpu * slotSize, cpu * slotSize + valueSize);
  return Array.from({ length: slots }, ofCpu).join(" ");
}
