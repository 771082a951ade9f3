import { MAX_DEFINITION_DEPTH, MAX_EXTRA_C_STEPS } from "../../../base/limits";
import type { f64, i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import type { Environment } from "./draft";
import { Fault } from "./requests";

const STEPS_PER_WORD = 4;

/**
 * Bounds the walks over a type graph. C repeats an anonymous type wherever it is used, so a few
 * hundred bytes of BTF can stand for more text than any disk holds.
 */
export class WorkBudget {
  private remaining: f64;

  constructor(
    records: RecordView,
    private readonly environment: Environment,
  ) {
    this.remaining = (records.words.length as f64) * STEPS_PER_WORD + MAX_EXTRA_C_STEPS;
  }

  step(id: i32, depth: i32, steps: i32): void {
    if (depth > MAX_DEFINITION_DEPTH) this.environment.refuse(Fault.TooDeep, id);
    this.remaining -= steps;
    if (this.remaining < 0) this.environment.refuse(Fault.TooLarge, id);
  }
}
