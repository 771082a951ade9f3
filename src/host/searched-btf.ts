import { searchBytes, searchWords } from "../../native-shims/search";
import { Btf } from "../btf/btf";
import { kindNumberOf } from "../btf/record-info";
import { SortedNames } from "../btf/sorted-names";
import { essentialName, KINDS, type Kind, type TypeId } from "../btf/types";

/** This many searches take about as long as indexing the kernel's types. */
const SEARCHES_BEFORE_INDEXING = 24;
/** So does looking at some thousands of strings. A text that is in more than these is given up on. */
const MOST_MATCHES = 500;

/**
 * BTF that the kernel has checked. Most commands want a few of its types, so it finds the first
 * names by searching its bytes, and walks the types only as far as the last one that is wanted.
 * The first search knows only whole strings, and BTF allows a name to be the end of another. So what
 * it does not find is looked for again, wherever its text stands.
 * Where the types are sorted, bisection comes before all that.
 */
export class SearchedBtf extends Btf {
  private readonly flavours = new Map<string, TypeId[] | undefined>();
  private searches = 0;
  private order: { sorted: SortedNames | undefined } | undefined;

  protected override check(): void {}

  override findOwn(name: string, kind: Kind): TypeId | undefined {
    const bisected = this.sortedFor(name)?.find(name, kind);
    if (bisected !== undefined) return bisected;
    if (!this.maySearch(name)) return super.findOwn(name, kind);
    const offset = this.offsetOf(name);
    const [first] = offset === undefined ? [] : this.typesNamedAt(offset, kind, 1);
    if (first !== undefined) return first;
    const found = this.searchEverywhere(name, kind, (text) => text === name);
    return found ? found[0] : super.findOwn(name, kind);
  }

  override findFlavours(name: string, kind: Kind): TypeId[] {
    const essential = essentialName(name);
    const bisected = this.sortedFor(name)?.flavours(essential, kind);
    if (bisected?.length) return bisected;
    const key = `${kind} ${essential}`;
    if (!this.flavours.has(key) && this.maySearch(name)) {
      const whole = this.typesNamedAtAny(this.flavourOffsets(essential), kind);
      const isFlavour = (text: string): boolean => essentialName(text) === essential;
      this.flavours.set(
        key,
        whole.length > 0 ? whole : this.searchEverywhere(essential, kind, isFlavour),
      );
    }
    return this.flavours.get(key) ?? super.findFlavours(name, kind);
  }

  private sortedFor(name: string): SortedNames | undefined {
    this.order ??= { sorted: SortedNames.ifSorted(this) };
    return name === "" ? undefined : this.order.sorted;
  }

  /** The types whose names start with `start` and fit. Undefined if the index would be quicker. */
  private searchEverywhere(
    start: string,
    kind: Kind,
    fits: (name: string) => boolean,
  ): TypeId[] | undefined {
    const offsets: number[] = [];
    let matches = 0;
    searchBytes(this.sections.strings, Buffer.from(start), (at) => {
      if (fits(this.string(at))) offsets.push(at);
      return ++matches > MOST_MATCHES;
    });
    this.searches += offsets.length;
    const isQuick = matches <= MOST_MATCHES && this.searches <= SEARCHES_BEFORE_INDEXING;
    return isQuick ? this.typesNamedAtAny(offsets, kind) : undefined;
  }

  private typesNamedAtAny(offsets: readonly number[], kind: Kind): TypeId[] {
    return offsets.flatMap((offset) => this.typesNamedAt(offset, kind)).sort((a, b) => a - b);
  }

  private maySearch(name: string): boolean {
    return name !== "" && this.searches++ < SEARCHES_BEFORE_INDEXING;
  }

  private typesNamedAt(offset: number, kind: Kind, most = Infinity): TypeId[] {
    const { words } = this.sections;
    const kindNumber = KINDS.indexOf(kind);
    const ids: TypeId[] = [];
    searchWords(words, offset, (at) => {
      if (kindNumberOf(words[at + 1] ?? 0) !== kindNumber) return false;
      const position = this.table.positionOf(at);
      return position >= 0 && ids.push(this.firstId + position) === most;
    });
    return ids;
  }

  /** The kernel's BTF is deduplicated, so it has each string once. */
  private offsetOf(name: string): number | undefined {
    let offset: number | undefined;
    searchBytes(this.sections.strings, Buffer.from(`\0${name}\0`), (at) => {
      offset = at + 1;
      return true;
    });
    return offset;
  }

  /** Two searches, since a short name starts hundreds of others, and a longer text is found sooner. */
  private flavourOffsets(name: string): number[] {
    const plain = essentialName(name) === name ? this.offsetOf(name) : undefined;
    const offsets = plain === undefined ? [] : [plain];
    searchBytes(this.sections.strings, Buffer.from(`\0${name}___`), (at) => {
      if (essentialName(this.string(at + 1)) === name) offsets.push(at + 1);
      return false;
    });
    return offsets;
  }
}
