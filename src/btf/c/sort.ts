import * as uapi from "../../uapi/btf";
import type { TypeId } from "../types";
import type { Dependencies } from "./dependencies";
import { isModifierKind } from "./layout";
import type { CSpeller } from "./speller";

/** The groups of a sorted header, by what a named type comes down to. */
const RANKS = new Map([
  [uapi.BTF_KIND_ENUM, 1],
  [uapi.BTF_KIND_ENUM64, 1],
  [uapi.BTF_KIND_INT, 2],
  [uapi.BTF_KIND_FLOAT, 2],
  [uapi.BTF_KIND_STRUCT, 3],
  [uapi.BTF_KIND_UNION, 3],
  [uapi.BTF_KIND_FUNC_PROTO, 4],
]);
const ANONYMOUS_ENUMS = 0;
const EVERYTHING_ELSE = 5;

interface Entry {
  readonly id: TypeId;
  readonly baseName: string;
  readonly name: string;
}

function isEnumKind(kind: number): boolean {
  return kind === uapi.BTF_KIND_ENUM || kind === uapi.BTF_KIND_ENUM64;
}

function isCompositeKind(kind: number): boolean {
  return kind === uapi.BTF_KIND_STRUCT || kind === uapi.BTF_KIND_UNION;
}

function wrapsAnother(kind: number): boolean {
  return (
    kind === uapi.BTF_KIND_PTR ||
    kind === uapi.BTF_KIND_TYPEDEF ||
    kind === uapi.BTF_KIND_ARRAY ||
    kind === uapi.BTF_KIND_DECL_TAG ||
    isModifierKind(kind)
  );
}

/** bpftool's order, which depends on names and not on ids, so that two kernels' headers compare. */
export class HeaderOrder {
  private readonly fingerprints = new Map<number, bigint>();
  private readonly hasNothingToAdd: Uint8Array;

  constructor(
    private readonly speller: CSpeller,
    private readonly dependencies: Dependencies,
  ) {
    this.hasNothingToAdd = new Uint8Array(speller.records.endId);
  }

  /** Each group is sorted once those before it are written, since by then most of it is too. */
  visit(require: (id: TypeId) => void): void {
    const groups = this.groups();
    const firstRank = groups.findIndex((group) => group.length > 0);
    for (const [rank, group] of groups.entries()) {
      const remaining = group.filter((id) =>
        rank === EVERYTHING_ELSE ? this.addsSomething(id, 0) : !this.dependencies.isSettled(id),
      );
      const entries = remaining.map((id) => this.entry(id)).sort((a, b) => this.compare(a, b));
      // bpftool passes over the very first type, which it takes for void. It is still written
      // if another needs it.
      if (rank === firstRank && rank !== EVERYTHING_ELSE) entries.shift();
      for (const { id } of entries) require(id);
    }
  }

  private groups(): TypeId[][] {
    const { records } = this.speller;
    const groups: TypeId[][] = Array.from({ length: EVERYTHING_ELSE + 1 }, () => []);
    for (let id = 1; id < records.endId; id++) {
      const kind = records.kind(id);
      if (kind === uapi.BTF_KIND_FUNC) continue;
      let rank = isEnumKind(kind) ? ANONYMOUS_ENUMS : EVERYTHING_ELSE;
      if (records.nameOffset(id) !== 0) {
        rank = RANKS.get(records.kind(this.baseOf(id))) ?? EVERYTHING_ELSE;
      }
      groups[rank]?.push(id);
    }
    return groups;
  }

  /** Whether this type leads to a definition that is not written yet. */
  private addsSomething(id: TypeId, depth: number): boolean {
    if (this.hasNothingToAdd[id] || this.dependencies.isSettled(id)) return false;
    const { records, effort } = this.speller;
    const kind = records.kind(id);
    effort.step(id, depth);
    if (kind === uapi.BTF_KIND_TYPEDEF || kind === uapi.BTF_KIND_FWD || isEnumKind(kind))
      return true;
    if (isCompositeKind(kind) && records.nameOffset(id) !== 0) return true;
    const isPrototype = kind === uapi.BTF_KIND_FUNC_PROTO;
    if ((isPrototype || wrapsAnother(kind)) && this.addsSomething(records.target(id), depth + 1)) {
      return true;
    }
    const count = isPrototype || isCompositeKind(kind) ? records.count(id) : 0;
    effort.spend(id, count);
    for (let i = 0; i < count; i++) {
      if (this.addsSomething(records.itemType(id, i), depth + 1)) return true;
    }
    this.hasNothingToAdd[id] = 1;
    return false;
  }

  private baseOf(outermost: TypeId): TypeId {
    const { records, effort } = this.speller;
    let id = outermost;
    for (let depth = 0; wrapsAnother(records.kind(id)); id = records.target(id)) {
      effort.step(id, depth++);
    }
    return id;
  }

  private entry(id: TypeId): Entry {
    const { records, names } = this.speller;
    const own = records.nameOffset(id);
    const byEnumerator = own === 0 && isEnumKind(records.kind(id)) && records.count(id) > 0;
    const base = byEnumerator ? records.word(id, 3) : records.nameOffset(this.baseOf(id));
    const name = names.bytesAt(own);
    return { id, name, baseName: base === own ? name : names.bytesAt(base) };
  }

  private compare(a: Entry, b: Entry): number {
    if (a.baseName !== b.baseName) return a.baseName < b.baseName ? -1 : 1;
    if (a.name !== b.name) return a.name < b.name ? -1 : 1;
    return Number(this.fingerprint(a.id, true) - this.fingerprint(b.id, true)) || a.id - b.id;
  }

  /** Tells namesakes apart by their contents. Its value decides the order, so it is bpftool's. */
  private fingerprint(id: TypeId, withMembers: boolean, depth = 0): bigint {
    const key = withMembers ? id : -id;
    const known = this.fingerprints.get(key);
    if (known !== undefined) return known;
    const { records, names, effort } = this.speller;
    const kind = records.kind(id);
    effort.step(id, depth);
    const terms: bigint[] = [];
    const addName = (offset: number): void => {
      if (offset === 0) return;
      const bytes = Int8Array.from(Buffer.from(names.bytesAt(offset), "latin1"));
      terms.push(polynomial(Array.from(bytes, BigInt)));
    };
    addName(records.nameOffset(id));
    if (kind === uapi.BTF_KIND_ARRAY) terms.push(BigInt(records.word(id, 5)));
    if (wrapsAnother(kind)) {
      terms.push(this.fingerprint(records.target(id), withMembers, depth + 1));
    } else if (isEnumKind(kind) || (withMembers && isCompositeKind(kind))) {
      for (let i = 0; i < records.count(id); i++) {
        addName(records.itemWord(id, kind === uapi.BTF_KIND_ENUM ? 2 : 3, i, 0));
        if (!isEnumKind(kind)) terms.push(this.fingerprint(records.itemType(id, i), false));
      }
    }
    const fingerprint = polynomial(terms);
    this.fingerprints.set(key, fingerprint);
    return fingerprint;
  }
}

function polynomial(terms: readonly bigint[]): bigint {
  return terms.reduce((sum, term) => BigInt.asUintN(64, sum * 31n + term), 0n);
}
