import { searchBytes, searchWords } from "../../native-shims/search";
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
    const [first] = offset === undefined ? [] : this.typesNamedAt(offset, kind, 1);
    return first ?? super.findOwn(name, kind);
  }

  override findFlavours(name: string, kind: Kind): TypeId[] {
    const essential = essentialName(name);
    const key = `${kind} ${essential}`;
    if (!this.flavours.has(key) && this.maySearch(name)) {
      const ids = this.flavourOffsets(essential).flatMap((at) => this.typesNamedAt(at, kind));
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
    const plain = this.offsetOf(name);
    const offsets = plain === undefined ? [] : [plain];
    searchBytes(this.sections.strings, Buffer.from(`\0${name}___`), (at) => {
      if (essentialName(this.string(at + 1)) === name) offsets.push(at + 1);
      return false;
    });
    return offsets;
  }
}
