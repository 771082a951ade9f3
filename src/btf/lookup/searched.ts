import { kindNumberOf } from "../record-info";
import { type BtfKind, essentialName, KINDS, type TypeId } from "../types";
import type { NamedRecords, NameLookup } from "./names";

/** This many searches take about as long as indexing the kernel's types. */
const SEARCHES_BEFORE_INDEXING = 24;
/** So does looking at some thousands of strings. A text that is in more than these is given up on. */
const MAX_MATCHES = 500;

/** Searches of memory. `visit` is told of each match in turn, and ends the search by giving true. */
export interface MemorySearch {
  bytes(bytes: Uint8Array, wanted: Uint8Array, visit: (index: number) => boolean): void;
  words(words: Uint32Array, wanted: number, visit: (index: number) => boolean): void;
}

/**
 * Finds the first few names by searching the bytes, and leaves the rest to `fallback`. Most commands
 * want a handful of the kernel's 100,000 types, and need no index.
 * The first search knows only whole strings, and BTF allows a name to be the end of another. So what
 * it does not find is looked for again, wherever its text stands.
 */
export class SearchedNames implements NameLookup {
  private readonly knownFlavours = new Map<string, TypeId[] | undefined>();
  private searches = 0;

  constructor(
    private readonly records: NamedRecords,
    private readonly search: MemorySearch,
    private readonly fallback: NameLookup,
  ) {}

  find(name: string, kind: BtfKind): TypeId | undefined {
    if (!this.maySearch(name)) return this.fallback.find(name, kind);
    const offset = this.offsetOf(name);
    const [first] = offset === undefined ? [] : this.typesNamedAt(offset, kind, 1);
    if (first !== undefined) return first;
    const found = this.searchEverywhere(name, kind, (text) => text === name);
    return found ? found[0] : this.fallback.find(name, kind);
  }

  flavours(name: string, kind: BtfKind): TypeId[] {
    const essential = essentialName(name);

    const key = `${kind} ${essential}`;
    if (!this.knownFlavours.has(key) && this.maySearch(name)) {
      const whole = this.typesNamedAtAny(this.flavourOffsets(essential), kind);
      const isFlavour = (text: string): boolean => essentialName(text) === essential;
      this.knownFlavours.set(
        key,
        whole.length > 0 ? whole : this.searchEverywhere(essential, kind, isFlavour),
      );
    }
    return this.knownFlavours.get(key) ?? this.fallback.flavours(name, kind);
  }

  /** The types whose names start with `start` and fit. Undefined if the index would be quicker. */
  private searchEverywhere(
    start: string,
    kind: BtfKind,
    fits: (name: string) => boolean,
  ): TypeId[] | undefined {
    const offsets: number[] = [];
    let matches = 0;
    this.search.bytes(this.records.sections.strings, Buffer.from(start), (at) => {
      if (fits(this.records.string(at))) offsets.push(at);
      return ++matches > MAX_MATCHES;
    });
    this.searches += offsets.length;
    const isQuick = matches <= MAX_MATCHES && this.searches <= SEARCHES_BEFORE_INDEXING;
    return isQuick ? this.typesNamedAtAny(offsets, kind) : undefined;
  }

  private typesNamedAtAny(offsets: readonly number[], kind: BtfKind): TypeId[] {
    return offsets.flatMap((offset) => this.typesNamedAt(offset, kind)).sort((a, b) => a - b);
  }

  private maySearch(name: string): boolean {
    return name !== "" && this.searches++ < SEARCHES_BEFORE_INDEXING;
  }

  private typesNamedAt(offset: number, kind: BtfKind, most = Infinity): TypeId[] {
    const { words } = this.records.sections;
    const kindNumber = KINDS.indexOf(kind);
    const ids: TypeId[] = [];
    this.search.words(words, offset, (at) => {
      if (kindNumberOf(words[at + 1] ?? 0) !== kindNumber) return false;
      const position = this.records.table.positionOf(at);
      return position >= 0 && ids.push(this.records.firstId + position) === most;
    });
    return ids;
  }

  /** The kernel's BTF is deduplicated, so it has each string once. */
  private offsetOf(name: string): number | undefined {
    let offset: number | undefined;
    this.search.bytes(this.records.sections.strings, Buffer.from(`\0${name}\0`), (at) => {
      offset = at + 1;
      return true;
    });
    return offset;
  }

  /** Two searches, since a short name starts hundreds of others, and a longer text is found sooner. */
  private flavourOffsets(name: string): number[] {
    const plain = essentialName(name) === name ? this.offsetOf(name) : undefined;
    const offsets = plain === undefined ? [] : [plain];
    this.search.bytes(this.records.sections.strings, Buffer.from(`\0${name}___`), (at) => {
      if (essentialName(this.records.string(at + 1)) === name) offsets.push(at + 1);
      return false;
    });
    return offsets;
  }
}
