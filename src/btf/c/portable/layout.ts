import { BTF_KIND_ARRAY, BTF_KIND_PTR } from "../../../uapi/btf";
import type { f64, i32 } from "../../../wasm/portable";
import { type RecordView, unsigned } from "../../record-view";
import { isAlias, isComposite, isEnum, isNumber } from "./kinds";
import type { WorkBudget } from "./work-budget";

export function roundUp(value: f64, multiple: i32): f64 {
  return Math.ceil(value / multiple) * multiple;
}

/** Where a C compiler would put things. */
export class CLayout {
  private readonly alignments: Uint8Array;
  private readonly packed: Uint8Array;

  constructor(
    private readonly records: RecordView,
    private readonly budget: WorkBudget,
    readonly pointerSize: i32,
  ) {
    this.alignments = new Uint8Array(records.endId);
    this.packed = new Uint8Array(records.endId);
  }

  /** 0 for a type that has no size. */
  sizeOf(outermost: i32): f64 {
    const records = this.records;
    let elements: f64 = 1;
    let id = outermost;
    let kind = records.kind(id);
    for (let depth = 0; kind === BTF_KIND_ARRAY || isAlias(kind); depth++) {
      this.budget.step(id, depth, 1);
      if (kind === BTF_KIND_ARRAY) elements *= records.word(id, 5);
      id = records.target(id);
      kind = records.kind(id);
    }
    if (kind === BTF_KIND_PTR) return elements * this.pointerSize;
    return isNumber(kind) || isComposite(kind) || isEnum(kind) ? elements * records.size(id) : 0;
  }

  alignmentOf(id: i32, depth: i32): i32 {
    if (this.alignments[id] === 0) this.alignments[id] = this.measure(id, depth);
    return this.alignments[id] as i32;
  }

  /** Whether a member, or the size, is off its natural alignment. */
  isPacked(id: i32): boolean {
    this.alignmentOf(id, 0);
    return this.packed[id] === 1;
  }

  /** The width of a member that is a bitfield, and otherwise 0. */
  bitSize(id: i32, position: i32): i32 {
    return this.records.flag(id) ? this.records.itemWord(id, position, 2) >>> 24 : 0;
  }

  bitOffset(id: i32, position: i32): f64 {
    const place = this.records.itemWord(id, position, 2);
    return unsigned(this.records.flag(id) ? place & 0xffffff : place);
  }

  private measure(id: i32, depth: i32): i32 {
    const records = this.records;
    const kind = records.kind(id);
    this.budget.step(id, depth, 1);
    if (kind === BTF_KIND_ARRAY || isAlias(kind)) {
      return this.alignmentOf(records.target(id), depth + 1);
    }
    if (!isComposite(kind)) return Math.max(1, Math.min(this.pointerSize, this.sizeOf(id))) as i32;
    let widest = 1;
    let isNatural = true;
    for (let i = 0, count = records.count(id); i < count; i++) {
      const alignment = this.alignmentOf(records.itemType(id, i), depth + 1);
      const start = this.bitOffset(id, i);
      if (this.bitSize(id, i) === 0 && roundUp(start, 8 * alignment) !== start) isNatural = false;
      if (alignment > widest) widest = alignment;
    }
    if (isNatural && roundUp(records.size(id), widest) === records.size(id)) return widest;
    this.packed[id] = 1;
    return 1;
  }
}
