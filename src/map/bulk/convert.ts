import { FormatError } from "../../base/errors";
import { formOf } from "../../btf/readable/form-builder";
import { formReader } from "../../btf/readable/print";
import { cellText } from "../../btf/readable/scalar";
import {
  type Consent,
  consentForKeys,
  type LayoutChange,
  type ValueConversion,
  valueConversion,
} from "../../btf/value/convert";
import { type Converter, copyConverter } from "../../btf/value/convert-scalar";
import { isPadding } from "../../btf/value/guess";
import type { EntryShapes } from "../contents";
import { entryLayout } from "../layout";
import { EntryBatch } from "./entry-batch";
import { KeyedStore } from "./entry-store";

/** Carries entries from one layout to another, by member name where both sides have types. */
export class EntryConversion {
  readonly changes: readonly LayoutChange[];
  private readonly key: Converter | undefined;
  private readonly value: Converter | undefined;

  /** Throws a FormatError if the two cannot be matched. `labels` name them there. */
  constructor(
    private readonly from: EntryShapes,
    private readonly to: EntryShapes,
    consent: Consent = {},
    [fromLabel, toLabel] = ["in the file", "for the map"],
  ) {
    const [key, value] = (["key", "value"] as const).map((part): ValueConversion => {
      const [old, now] = [from[part], to[part]];
      const [oldSize, newSize] = [from.layout[`${part}Size`], to.layout[`${part}Size`]];
      const taken = part === "value" ? consent : consentForKeys(consent);
      const conversion = old && now && valueConversion(old, now, part, taken);
      if (conversion?.convert || oldSize === newSize)
        return conversion ?? { convert: undefined, changes: [] };
      throw new FormatError(
        `the ${part} size is ${oldSize} ${fromLabel}, but ${newSize} ${toLabel}`,
      );
    }) as [ValueConversion, ValueConversion];
    this.changes = [...key.changes, ...value.changes];
    this.key = key.convert;
    this.value = value.convert;
  }

  /** False if the bytes are taken as they are. */
  get converts(): boolean {
    return this.key !== undefined || this.value !== undefined;
  }

  get convertsKeys(): boolean {
    return this.key !== undefined;
  }

  /** Lends the converted entries. A value that does not fit is a FormatError that names its key. */
  *apply(batches: Iterable<EntryBatch>): Generator<EntryBatch> {
    if (!this.converts) return yield* batches;
    const converted = new EntryBatch(this.to.layout);
    for (const batch of batches) {
      for (let start = 0; start < batch.count; start += converted.capacity) {
        this.fill(converted, batch, start);
        yield converted;
      }
    }
  }

  /** `apply`, which also refuses two keys that become one. It keeps the keys in memory if they are converted. */
  *applyChecked(batches: Iterable<EntryBatch>): Generator<EntryBatch> {
    const seen = this.key && new KeyedStore(entryLayout(this.to.layout.keySize, 0, undefined));
    for (const batch of this.apply(batches)) {
      for (let i = 0; seen && i < batch.count; i++) {
        if (!seen.add(batch, i))
          throw new FormatError(`two keys would both become ${keyText(this.to, batch, i)}`);
      }
      yield batch;
    }
  }

  private fill(into: EntryBatch, batch: EntryBatch, start: number): void {
    const { keySize, valueSize, slots, slotSize } = into.layout;
    const { key = copyConverter(keySize), value = copyConverter(valueSize) } = this;
    into.count = Math.min(into.capacity, batch.count - start);
    into.keys().fill(0);
    into.values().fill(0);
    into.errors.set(batch.errors.subarray(start, start + into.count));
    let i = 0;
    try {
      for (; i < into.count; i++) {
        key(batch.view, batch.keyOffset(start + i), into.view, into.keyOffset(i));
        for (let cpu = 0; cpu < slots; cpu++) {
          value(
            batch.view,
            batch.valueOffset(start + i) + cpu * batch.layout.slotSize,
            into.view,
            into.valueOffset(i) + cpu * slotSize,
          );
        }
      }
    } catch (error) {
      if (error instanceof FormatError)
        error.message += `, in the entry with the key ${keyText(this.from, batch, start + i)}`;
      throw error;
    }
  }
}

/** A trie's prefix length counts bits from the start of the key's data, so those must stay where they are. */
export function requireSamePrefixes(changes: readonly LayoutChange[]): void {
  // A new member often takes a part of the padding, which moves no bit that is in use.
  const isHarmless = (it: LayoutChange): boolean => it.change === "added" || isPadding(it.member);
  const shift = changes.find((it) => /^key\b/.test(it.member) && !isHarmless(it));
  if (shift)
    throw new FormatError(`${shift.text}, so the trie's prefix lengths would cover other bits`);
}

function keyText({ key }: EntryShapes, batch: EntryBatch, index: number): string {
  if (!key) return batch.key(index).toString("hex");
  return cellText(formReader(formOf(key, "key"))(batch.view, batch.keyOffset(index)));
}
