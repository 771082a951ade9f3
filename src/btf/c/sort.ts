import { MAX_DEFINITION_DEPTH } from "../../limits";
import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import type { Dependencies } from "./dependencies";
import { isModifierKind } from "./layout";
import { compareNames } from "./namespace";
import type { CSpeller } from "./speller";

const ANONYMOUS_ENUMS = 0;
const ENUMS = 1;
const EVERYTHING_ELSE = 5;
const NO_DEFINITION = 6;

/** The group of a sorted header that a named type is in, by the kind that it comes down to. */
const RANKS = new Uint8Array(128).fill(EVERYTHING_ELSE);
RANKS[uapi.BTF_KIND_ENUM] = RANKS[uapi.BTF_KIND_ENUM64] = ENUMS;
RANKS[uapi.BTF_KIND_INT] = RANKS[uapi.BTF_KIND_FLOAT] = 2;
RANKS[uapi.BTF_KIND_STRUCT] = RANKS[uapi.BTF_KIND_UNION] = 3;
RANKS[uapi.BTF_KIND_FUNC_PROTO] = 4;

function isEnumKind(kind: number): boolean {
  return kind === uapi.BTF_KIND_ENUM || kind === uapi.BTF_KIND_ENUM64;
}

function isCompositeKind(kind: number): boolean {
  return kind === uapi.BTF_KIND_STRUCT || kind === uapi.BTF_KIND_UNION;
}

/** By kind: the word that has the type which it wraps, or 0. */
const WRAPPED_WORD = Uint8Array.from(RANKS, (_, kind) => {
  if (kind === uapi.BTF_KIND_ARRAY) return 3;
  const others = [uapi.BTF_KIND_PTR, uapi.BTF_KIND_TYPEDEF, uapi.BTF_KIND_DECL_TAG];
  return isModifierKind(kind) || others.includes(kind) ? 2 : 0;
});

function wrapsAnother(kind: number): boolean {
  return WRAPPED_WORD[kind] !== 0;
}

/** Each type's group, by id. One loop that calls nothing, so that V8 optimizes it early and once. */
function rankTypes({ kinds, words, starts, endId }: TypeRecords): Uint8Array {
  const ranks = new Uint8Array(endId).fill(NO_DEFINITION);
  for (let id = 1; id < endId; id++) {
    let kind = kinds[id] as number;
    if (kind === uapi.BTF_KIND_FUNC) continue;
    let at = starts[id] as number;
    if (words[at] === 0) {
      ranks[id] = RANKS[kind] === ENUMS ? ANONYMOUS_ENUMS : EVERYTHING_ELSE;
      continue;
    }
    // A cycle ends up among everything else, and is reported when it is reached.
    for (let depth = 0; WRAPPED_WORD[kind] !== 0 && depth < MAX_DEFINITION_DEPTH; depth++) {
      const wrapped = words[at + (WRAPPED_WORD[kind] as number)] as number;
      kind = kinds[wrapped] as number;
      at = starts[wrapped] as number;
    }
    ranks[id] = RANKS[kind] as number;
  }
  return ranks;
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
    const ranks = rankTypes(this.speller.records);
    let isFirst = true;
    for (let rank = 0; rank <= EVERYTHING_ELSE; rank++) {
      const remaining: TypeId[] = [];
      for (let id = ranks.indexOf(rank); id >= 0; id = ranks.indexOf(rank, id + 1)) {
        const isLast = rank === EVERYTHING_ELSE;
        if (isLast ? this.addsSomething(id, 0) : !this.dependencies.isSettled(id))
          remaining.push(id);
      }
      const sorted = this.sorted(remaining);
      // bpftool passes over the very first type, which it takes for void. It is still written
      // if another needs it.
      if (isFirst && rank !== EVERYTHING_ELSE) isFirst = sorted.shift() === undefined;
      for (const id of sorted) require(id);
    }
  }

  private sorted(ids: TypeId[]): TypeId[] {
    const { records } = this.speller;
    const { strings } = records;
    const entries = ids.map((id) => ({ id, base: this.baseName(id), own: records.nameOffset(id) }));
    entries.sort(
      (a, b) =>
        compareNames(strings, a.base, b.base) ||
        compareNames(strings, a.own, b.own) ||
        Number(this.fingerprint(a.id, true) - this.fingerprint(b.id, true)),
    );
    return entries.map(({ id }) => id);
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

  /** Where the name is of what the type comes down to. An anonymous enum goes by its first value. */
  private baseName(id: TypeId): number {
    const { records } = this.speller;
    const isAnonymousEnum = records.nameOffset(id) === 0 && isEnumKind(records.kind(id));
    if (isAnonymousEnum && records.count(id) > 0) return records.word(id, 3);
    return records.nameOffset(this.baseOf(id));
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
