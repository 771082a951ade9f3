import { indexesOfBytes, indexesOfWord } from "../../native-shims/search";
import { Btf } from "../btf/btf";
import { kindNumberOf } from "../btf/type-table";
import { essentialName, KINDS, type Kind, type TypeId } from "../btf/types";

/** This many searches take about as long as indexing the kernel's types. */
const SEARCHES_BEFORE_INDEXING = 24;

/**
 * BTF that the kernel has checked. Most commands want a few of its types, so it finds the first
 * names by searching its bytes, and walks the types only as far as the last one that is wanted.
 * The search knows only whole strings, and BTF allows a name to be the end of another. So what it
 * does not find is looked up in the index.
 */
export class SearchedBtf extends Btf {
  private readonly flavours = new Map<string, TypeId[]>();
  private searches = 0;

  protected override check(): void {}

  override findOwn(name: string, kind: Kind): TypeId | undefined {
    const offset = this.maySearch(name) ? this.offsetOf(name) : undefined;
    const [first] = offset === undefined ? [] : this.typesNamedAt(offset, kind);
    return first ?? super.findOwn(name, kind);
  }

  override findFlavours(name: string, kind: Kind): TypeId[] {
    const essential = essentialName(name);
    const key = `${kind} ${essential}`;
    if (!this.flavours.has(key) && this.maySearch(name)) {
      const ids = this.flavourOffsets(essential).flatMap((at) => [...this.typesNamedAt(at, kind)]);
      this.flavours.set(
        key,
        ids.sort((a, b) => a - b),
      );
    }
    const found = this.flavours.get(key);
    return found?.length ? found : super.findFlavours(name, kind);
  }

  private maySearch(name: string): boolean {
    return name !== "" && this.searches++ < SEARCHES_BEFORE_INDEXING;
  }

  private *typesNamedAt(offset: number, kind: Kind): Generator<TypeId> {
    const { words } = this.sections;
    for (const at of indexesOfWord(words, offset)) {
      if (KINDS[kindNumberOf(words[at + 1] ?? 0)] !== kind) continue;
      const position = this.table.positionOf(at);
      if (position >= 0) yield this.firstId + position;
    }
  }

  /** The kernel's BTF is deduplicated, so it has each string once. */
  private offsetOf(name: string): number | undefined {
    const [at] = indexesOfBytes(this.sections.strings, Buffer.from(`\0${name}\0`));
    return at === undefined ? undefined : at + 1;
  }

  /** Two searches, since a short name starts hundreds of others, and a longer text is found sooner. */
  private flavourOffsets(name: string): number[] {
    const plain = this.offsetOf(name);
    const offsets = plain === undefined ? [] : [plain];
    for (const at of indexesOfBytes(this.sections.strings, Buffer.from(`\0${name}___`))) {
      if (essentialName(this.string(at + 1)) === name) offsets.push(at + 1);
    }
    return offsets;
  }
}
