import { BTF_KIND_ARRAY } from "../../../uapi/btf";
import type { f64, i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import { isComposite, isEnum, sortsByTarget } from "./kinds";
import type { WorkBudget } from "./work-budget";

const FACTOR = 31;
const TWO_TO_32 = 4294967296.0;

/** A polynomial's value in 64 bits without sign, as two halves. */
class Sum {
  high: f64 = 0;
  low: f64 = 0;

  append(high: f64, low: f64): void {
    const nextLow = this.low * FACTOR + low;
    const carry = Math.floor(nextLow / TWO_TO_32);
    const nextHigh = this.high * FACTOR + high + carry;
    this.low = nextLow - carry * TWO_TO_32;
    this.high = nextHigh - Math.floor(nextHigh / TWO_TO_32) * TWO_TO_32;
  }

  appendSum(term: Sum): void {
    this.append(term.high, term.low);
  }
}

/** Tells namesakes apart by their contents. Its value decides their order, so it is bpftool's. */
export class Fingerprints {
  private readonly known: Map<i32, Sum> = new Map<i32, Sum>();
  private readonly name: Sum = new Sum();

  constructor(
    private readonly records: RecordView,
    private readonly budget: WorkBudget,
  ) {}

  compare(first: i32, second: i32): i32 {
    const a = this.sumOf(first, true, 0);
    const b = this.sumOf(second, true, 0);
    return Math.sign(a.high === b.high ? a.low - b.low : a.high - b.high) as i32;
  }

  private sumOf(id: i32, withMembers: boolean, depth: i32): Sum {
    const key = withMembers ? id : -id;
    if (this.known.has(key)) return this.known.get(key) as Sum;
    const records = this.records;
    const kind = records.kind(id);
    this.budget.step(id, depth, 1);
    const sum = new Sum();
    this.appendName(sum, records.nameOffset(id));
    if (kind === BTF_KIND_ARRAY) sum.append(0, records.word(id, 5));
    if (sortsByTarget(kind)) {
      sum.appendSum(this.sumOf(records.target(id), withMembers, depth + 1));
    } else if (isEnum(kind) || (withMembers && isComposite(kind))) {
      for (let i = 0; i < records.count(id); i++) {
        this.appendName(sum, records.itemName(id, i));
        if (!isEnum(kind)) sum.appendSum(this.sumOf(records.itemType(id, i), false, 0));
      }
    }
    this.known.set(key, sum);
    return sum;
  }

  /** A name is the same polynomial, over signed bytes. */
  private appendName(sum: Sum, offset: i32): void {
    if (offset === 0) return;
    const name = this.name;
    name.high = 0;
    name.low = 0;
    for (let at = offset; this.records.character(at) !== 0; at++) {
      name.append(0, (this.records.character(at) << 24) >> 24);
    }
    sum.appendSum(name);
  }
}
