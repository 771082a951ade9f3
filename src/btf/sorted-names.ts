import type { Btf } from "./btf";
import { essentialName, KINDS, type Kind, type TypeId } from "./types";

/** Sorting puts the anonymous types first. Other BTF is told apart by this many, without a walk. */
const LEADING_ANONYMOUS = 8;
/** The chance that this many names in random order rise all the way is below 1 in 10^13. */
const RISING_SAMPLES = 16;
const SAMPLES = 2 * RISING_SAMPLES;

/** Finds names by bisection, in BTF whose types are sorted by name, as recent kernels' are. */
export class SortedNames {
  private constructor(private readonly btf: Btf) {}

  /** It only samples the order, since a look at every name costs more than an index. */
  static ifSorted(btf: Btf): SortedNames | undefined {
    for (let position = 0; position < LEADING_ANONYMOUS; position++) {
      const at = btf.table.offsetAt(position);
      if (at === undefined || btf.sections.words[at] !== 0) return undefined;
    }
    const names = new SortedNames(btf);
    const last = btf.table.offsets.length - 1;
    let rises = 0;
    for (let sample = 1, previous = ""; sample <= SAMPLES; sample++) {
      const name = names.nameAt(Math.floor((last * sample) / SAMPLES));
      if (name < previous) return undefined;
      if (name > previous) rises++;
      previous = name;
    }
    return rises >= RISING_SAMPLES ? names : undefined;
  }

  find(name: string, kind: Kind): TypeId | undefined {
    return this.run(name, kind, (it) => it === name)[0];
  }

  /** The types whose names are `name` once their flavour is dropped. */
  flavours(name: string, kind: Kind): TypeId[] {
    const start = `${name}___`;
    return this.run(name, kind, (it) => it === name)
      .concat(this.run(start, kind, (it) => it.startsWith(start)))
      .filter((id) => essentialName(this.nameAt(id - this.btf.firstId)) === name);
  }

  /** The types of a kind, from where `first` would stand and for as long as their names fit. */
  private run(first: string, kind: Kind, fits: (name: string) => boolean): TypeId[] {
    const { kinds } = this.btf.table;
    let low = 0;
    for (let high = kinds.length; low < high; ) {
      const middle = (low + high) >> 1;
      if (this.nameAt(middle) < first) low = middle + 1;
      else high = middle;
    }
    const ids: TypeId[] = [];
    for (let at = low; at < kinds.length && fits(this.nameAt(at)); at++) {
      if (KINDS[kinds[at] as number] === kind) ids.push(this.btf.firstId + at);
    }
    return ids;
  }

  private nameAt(position: number): string {
    const { table, sections } = this.btf;
    return this.btf.string(sections.words[table.offsetAt(position) as number] as number);
  }
}
