import * as uapi from "../../uapi/btf";
import type { TypeId } from "../types";
import type { Dependencies } from "./dependencies";
import { isModifierKind } from "./layout";
import { compareNames } from "./namespace";
import type { CSpeller } from "./speller";

const ANONYMOUS_ENUMS = 0;
const EVERYTHING_ELSE = 5;

/** The group of a sorted header that a named type is in, by the kind that it comes down to. */
const RANKS = new Uint8Array(128).fill(EVERYTHING_ELSE);
RANKS[uapi.BTF_KIND_ENUM] = RANKS[uapi.BTF_KIND_ENUM64] = 1;
RANKS[uapi.BTF_KIND_INT] = RANKS[uapi.BTF_KIND_FLOAT] = 2;
RANKS[uapi.BTF_KIND_STRUCT] = RANKS[uapi.BTF_KIND_UNION] = 3;
RANKS[uapi.BTF_KIND_FUNC_PROTO] = 4;

interface Entry {
  readonly id: TypeId;
  /** Offsets in the string section. */
  readonly baseName: number;
  readonly name: number;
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
    const { kinds, words, starts, endId } = this.speller.records;
    const groups: TypeId[][] = Array.from({ length: EVERYTHING_ELSE + 1 }, () => []);
    for (let id = 1; id < endId; id++) {
      const kind = kinds[id] as number;
      if (kind === uapi.BTF_KIND_FUNC) continue;
      const isNamed = words[starts[id] as number] !== 0;
      const anonymousRank = RANKS[kind] === 1 ? ANONYMOUS_ENUMS : EVERYTHING_ELSE;
      const rank = isNamed ? RANKS[kinds[this.baseOf(id)] as number] : anonymousRank;
      (groups[rank as number] as TypeId[]).push(id);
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
    const { records } = this.speller;
    const name = records.nameOffset(id);
    const byEnumerator = name === 0 && isEnumKind(records.kind(id)) && records.count(id) > 0;
    const baseName = byEnumerator ? records.word(id, 3) : records.nameOffset(this.baseOf(id));
    return { id, name, baseName };
  }

  private compare(a: Entry, b: Entry): number {
    const { strings } = this.speller.records;
    return (
      compareNames(strings, a.baseName, b.baseName) ||
      compareNames(strings, a.name, b.name) ||
      this.compareNamesakes(a, b)
    );
  }

  private compareNamesakes(a: Entry, b: Entry): number {
    return Number(this.fingerprint(a.id, true) - this.fingerprint(b.id, true)) || a.id - b.id;
  }

  /** Tells namesakes apart by their contents. Its value decides the order, so it is bpftool's. */
  private fingerprint(id: TypeId, withMembers: boolean, depth = 0): bigint {
    const key = withMembers ? id : -id;
    const known = this.fingerprints.get(key);
    if (known !== undefined) return known;
    const { records, effort } = this.speller;
    const kind = records.kind(id);
    effort.step(id, depth);
    const terms: bigint[] = [];
    const addName = (offset: number): void => {
      if (offset === 0) return;
      const bytes = Int8Array.from(
        records.strings.subarray(offset, records.strings.indexOf(0, offset)),
      );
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
