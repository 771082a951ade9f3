import { type BtfKind, essentialName, KINDS, type TypeId } from "../types";
import { type NamedRecords, type NameLookup, nameAt } from "./names";

/** Sorting puts the anonymous types first. Other BTF is told apart by this many, without a walk. */
const LEADING_ANONYMOUS = 8;
/** The chance that this many names in random order rise all the way is below 1 in 10^13. */
const RISING_SAMPLES = 16;
const SAMPLES = 2 * RISING_SAMPLES;

/** Whether the types are sorted by name. It only samples, since a look at every name costs more than an index. */
export function seemsSorted(records: NamedRecords): boolean {
  for (let position = 0; position < LEADING_ANONYMOUS; position++) {
    const at = records.table.offsetAt(position);
    if (at === undefined || records.sections.words[at] !== 0) return false;
  }
  const last = records.table.offsets.length - 1;
  let rises = 0;
  for (let sample = 1, previous = ""; sample <= SAMPLES; sample++) {
    const name = nameAt(records, Math.floor((last * sample) / SAMPLES));
    if (name < previous) return false;
    if (name > previous) rises++;
    previous = name;
  }
  return rises >= RISING_SAMPLES;
}

/**
 * Finds names by bisection, in BTF that `seemsSorted`, as recent kernels' does. The order is not
 * proved, so `fallback` is asked for whatever is not found.
 */
export class SortedNames implements NameLookup {
  constructor(
    private readonly records: NamedRecords,
    private readonly fallback: NameLookup,
  ) {}

  find(name: string, kind: BtfKind): TypeId | undefined {
    return this.run(name, kind, (it) => it === name)[0] ?? this.fallback.find(name, kind);
  }

  flavours(name: string, kind: BtfKind): TypeId[] {
    const { records } = this;
    const essential = essentialName(name);
    const start = `${essential}___`;
    const found = this.run(essential, kind, (it) => it === essential)
      .concat(this.run(start, kind, (it) => it.startsWith(start)))
      .filter((id) => essentialName(nameAt(records, id - records.firstId)) === essential);
    return found.length > 0 ? found : this.fallback.flavours(name, kind);
  }

  /** The types of a kind, from where `first` would stand and for as long as their names fit. */
  private run(first: string, kind: BtfKind, fits: (name: string) => boolean): TypeId[] {
    const { records } = this;
    const { kinds } = records.table;
    let low = 0;
    for (let high = kinds.length; low < high; ) {
      const middle = (low + high) >> 1;
      if (nameAt(records, middle) < first) low = middle + 1;
      else high = middle;
    }
    const ids: TypeId[] = [];
    for (let at = low; at < kinds.length && fits(nameAt(records, at)); at++) {
      if (KINDS[kinds[at] as number] === kind) ids.push(records.firstId + at);
    }
    return ids;
  }
}
