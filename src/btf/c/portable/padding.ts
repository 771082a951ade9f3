import type { f64, i32 } from "../../../wasm/portable";
import type { Draft } from "./draft";
import { roundUp } from "./layout";
import type { WorkBudget } from "./work-budget";

const CHAR_BITS = 8;

/** Writes the unnamed bitfields that make a C compiler put members where BTF has them. */
export class Padding {
  /** The bits of a `long`. */
  private readonly widest: i32;

  constructor(
    private readonly draft: Draft,
    private readonly budget: WorkBudget,
    pointerSize: i32,
  ) {
    this.widest = pointerSize * 8;
  }

  /**
   * Fills the gap between two bit offsets. `alignment` is that of what follows; between two
   * bitfields the compiler aligns nothing.
   */
  fill(id: i32, from: f64, to: f64, alignment: i32, inBitfields: boolean, level: i32): void {
    this.budget.step(id, 0, Math.ceil((to - from) / 64) as i32);
    let unit = this.widest;
    while (unit > CHAR_BITS && roundUp(from, unit) > to) unit >>= 1;
    const boundary = roundUp(from, unit) <= to ? roundUp(from, unit) : from;
    let rest = to - boundary;
    // The compiler skips to the boundary unasked if what comes next does not fit before it.
    const isImplied = rest === 0 ? roundUp(from, alignment * 8) === to : rest > boundary - from;
    if (boundary > from && (inBitfields || !isImplied)) {
      this.bitfield(this.typeOf(unit), inBitfields ? ((boundary - from) as i32) : 0, level);
    }
    for (; rest >= unit; rest -= unit) this.bitfield(this.typeOf(unit), unit, level);
    if (rest > 0) this.bitfield(narrowestType(rest as i32), rest as i32, level);
  }

  private typeOf(unit: i32): string {
    return unit === this.widest ? "long" : narrowestType(unit);
  }

  private bitfield(type: string, bits: i32, level: i32): void {
    const draft = this.draft;
    draft.newLine(level);
    draft.text(type);
    draft.text(": ");
    draft.digits(bits);
    draft.text(";");
  }
}

function narrowestType(bits: i32): string {
  if (bits <= CHAR_BITS) return "char";
  if (bits <= 16) return "short";
  return bits <= 32 ? "int" : "long";
}
