import { MAX_DEFINITION_DEPTH } from "../../../base/limits";
import * as uapi from "../../../uapi/btf";
import type { i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import type { Definitions } from "./definitions";
import type { Fingerprints } from "./fingerprint";
import { isComposite, isEnum, isNumber, sortsByTarget } from "./kinds";
import { SortedTypes } from "./sort";
import type { CSpeller } from "./speller";

/** The groups of a sorted header. */
enum Rank {
  AnonymousEnum,
  Enum,
  Number,
  Composite,
  Prototype,
  EverythingElse,
}

function rankOf(records: RecordView, outermost: i32): Rank {
  let id = outermost;
  if (records.nameOffset(id) === 0) {
    return isEnum(records.kind(id)) ? Rank.AnonymousEnum : Rank.EverythingElse;
  }
  // A cycle ends up among everything else, and is reported when it is reached.
  for (let depth = 0; sortsByTarget(records.kind(id)) && depth < MAX_DEFINITION_DEPTH; depth++) {
    id = records.target(id);
  }
  const kind = records.kind(id);
  if (isEnum(kind)) return Rank.Enum;
  if (isNumber(kind)) return Rank.Number;
  if (isComposite(kind)) return Rank.Composite;
  return kind === uapi.BTF_KIND_FUNC_PROTO ? Rank.Prototype : Rank.EverythingElse;
}

function groupByRank(records: RecordView): i32[][] {
  const groups: i32[][] = [];
  for (let rank = 0; rank <= Rank.EverythingElse; rank++) groups.push([]);
  for (let id = 1; id < records.endId; id++) {
    if (records.kind(id) !== uapi.BTF_KIND_FUNC) (groups[rankOf(records, id)] as i32[]).push(id);
  }
  return groups;
}

/** bpftool's order, which depends on names and not on ids, so that two kernels' headers compare. */
export class HeaderOrder {
  private readonly records: RecordView;
  private readonly hasNothingToAdd: Uint8Array;

  constructor(
    private readonly speller: CSpeller,
    private readonly definitions: Definitions,
    private readonly fingerprints: Fingerprints,
  ) {
    this.records = speller.records;
    this.hasNothingToAdd = new Uint8Array(speller.records.endId);
  }

  /** Each group is sorted once those before it are written, since by then most of it is too. */
  requireAll(): void {
    const groups = groupByRank(this.records);
    for (let rank = 0; rank <= Rank.EverythingElse; rank++) {
      const ids = this.missing(rank, groups[rank] as i32[]);
      for (let i = 0; i < ids.length; i++) this.definitions.require(ids[i] as i32);
    }
  }

  private missing(rank: Rank, group: i32[]): i32[] {
    const sorted = new SortedTypes(this.records, this.fingerprints);
    for (let i = 0; i < group.length; i++) {
      const id = group[i] as i32;
      const isMissing =
        rank === Rank.EverythingElse
          ? this.addsSomething(id, 0)
          : !this.definitions.dependencies.isSettled(id);
      if (isMissing) sorted.add(id, this.baseName(id));
    }
    return sorted.ids();
  }

  /** Whether this type leads to a definition that is not written yet. */
  private addsSomething(id: i32, depth: i32): boolean {
    if (this.hasNothingToAdd[id] || this.definitions.dependencies.isSettled(id)) return false;
    const records = this.records;
    const kind = records.kind(id);
    if (kind === uapi.BTF_KIND_TYPEDEF || kind === uapi.BTF_KIND_FWD || isEnum(kind)) return true;
    if (isComposite(kind) && records.nameOffset(id) !== 0) return true;
    const isPrototype = kind === uapi.BTF_KIND_FUNC_PROTO;
    const count = isPrototype || isComposite(kind) ? records.count(id) : 0;
    this.speller.budget.step(id, depth, 1 + count);
    if ((isPrototype || sortsByTarget(kind)) && this.addsSomething(records.target(id), depth + 1)) {
      return true;
    }
    for (let i = 0; i < count; i++) {
      if (this.addsSomething(records.itemType(id, i), depth + 1)) return true;
    }
    this.hasNothingToAdd[id] = 1;
    return false;
  }

  /** Where the name is of what the type comes down to. An anonymous enum goes by its first value. */
  private baseName(outermost: i32): i32 {
    const records = this.records;
    let id = outermost;
    if (rankOf(records, id) === Rank.AnonymousEnum && records.count(id) > 0)
      return records.itemName(id, 0);
    for (let depth = 0; sortsByTarget(records.kind(id)); id = records.target(id)) {
      this.speller.budget.step(id, depth++, 1);
    }
    return records.nameOffset(id);
  }
}
