import { MAX_DEFINITION_DEPTH } from "../../limits";
import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import { COMMON_WORDS } from "../shapes";
import type { TypeId } from "../types";
import { type Dependencies, SETTLED } from "./dependencies";
import { Fingerprints } from "./fingerprint";
import { IS_COMPOSITE, IS_ENUM, WRAPPED_WORD } from "./kinds";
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
  private readonly fingerprints: Fingerprints;
  private readonly hasNothingToAdd: Uint8Array;

  constructor(
    private readonly speller: CSpeller,
    private readonly dependencies: Dependencies,
  ) {
    this.fingerprints = new Fingerprints(speller.records, speller.effort);
    this.hasNothingToAdd = new Uint8Array(speller.records.endId);
  }

  /** Each group is sorted once those before it are written, since by then most of it is too. */
  visit(require: (id: TypeId) => void): void {
    const ranks = rankTypes(this.speller.records);
    let isFirst = true;
    for (let rank = 0; rank < EVERYTHING_ELSE; rank++) {
      const sorted = this.sorted(unsettled(ranks, rank, this.dependencies.states));
      // bpftool passes over the very first type, which it takes for void. It is still written
      // if another needs it.
      if (isFirst) isFirst = sorted.shift() === undefined;
      sorted.forEach(require);
    }
    this.sorted(this.addingSomething(ranks)).forEach(require);
  }

  private sorted(ids: TypeId[]): TypeId[] {
    const { fingerprints } = this;
    const { strings, words, starts } = this.speller.records;
    const entries = ids.map((id) => {
      return { id, base: this.baseName(id), own: words[starts[id] as number] as number };
    });
    entries.sort(
      (a, b) =>
        compareNames(strings, a.base, b.base) ||
        compareNames(strings, a.own, b.own) ||
        Number(fingerprints.of(a.id) - fingerprints.of(b.id)),
    );
    return entries.map(({ id }) => id);
  }

  private addingSomething(ranks: Uint8Array): TypeId[] {
    const ids: TypeId[] = [];
    for (let id = 1; id < ranks.length; id++) {
      if (ranks[id] === EVERYTHING_ELSE && this.addsSomething(id, 0)) ids.push(id);
    }
    return ids;
  }

  /** Whether this type leads to a definition that is not written yet. */
  private addsSomething(id: TypeId, depth: number): boolean {
    const { hasNothingToAdd } = this;
    const { states } = this.dependencies;
    if (hasNothingToAdd[id] || states[id] === SETTLED) return false;
    const { kinds, words, starts } = this.speller.records;
    const kind = kinds[id] as number;
    const record = starts[id] as number;
    if (kind === uapi.BTF_KIND_TYPEDEF || kind === uapi.BTF_KIND_FWD || IS_ENUM[kind]) return true;
    if (IS_COMPOSITE[kind] && words[record] !== 0) return true;
    const isPrototype = kind === uapi.BTF_KIND_FUNC_PROTO;
    const count = isPrototype || IS_COMPOSITE[kind] ? (words[record + 1] as number) & 0xffffff : 0;
    this.speller.effort.step(id, depth, 1 + count);
    const targetWord = isPrototype ? 2 : (WRAPPED_WORD[kind] as number);
    if (targetWord && this.addsSomething(words[record + targetWord] as number, depth + 1)) {
      return true;
    }
    for (
      let left = count, at = record + COMMON_WORDS;
      left > 0;
      left--, at += isPrototype ? 2 : 3
    ) {
      const type = words[at + 1] as number;
      if (states[type] !== SETTLED && this.addsSomething(type, depth + 1)) return true;
    }
    hasNothingToAdd[id] = 1;
    return false;
  }

  /** Where the name is of what the type comes down to. An anonymous enum goes by its first value. */
  private baseName(outermost: TypeId): number {
    const { records, effort } = this.speller;
    const { kinds } = records;
    let id = outermost;
    const isAnonymousEnum = IS_ENUM[kinds[id] as number] && records.nameOffset(id) === 0;
    if (isAnonymousEnum && records.count(id) > 0) return records.word(id, 3);
    for (let depth = 0; WRAPPED_WORD[kinds[id] as number]; id = records.target(id)) {
      effort.step(id, depth++);
    }
    return records.nameOffset(id);
  }
}

function unsettled(ranks: Uint8Array, rank: number, states: Uint8Array): TypeId[] {
  const ids: TypeId[] = [];
  for (let id = ranks.indexOf(rank); id >= 0; id = ranks.indexOf(rank, id + 1)) {
    if (states[id] !== SETTLED) ids.push(id);
  }
  return ids;
}
