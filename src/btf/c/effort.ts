import { FormatError } from "../../errors";
import { MAX_DEFINITION_DEPTH, MAX_EXTRA_C_STEPS } from "../../limits";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";

const STEPS_PER_WORD = 4;

/**
 * Bounds the walks over a type graph. C repeats an anonymous type wherever it is used, so a few
 * hundred bytes of BTF can stand for more text than any disk holds.
 */
export class Effort {
  private remaining: number;

  constructor(records: TypeRecords) {
    this.remaining = MAX_EXTRA_C_STEPS + STEPS_PER_WORD * records.words.length;
  }

  step(id: TypeId, depth: number, steps = 1): void {
    if (depth > MAX_DEFINITION_DEPTH) {
      throw new FormatError(
        `BTF type ${id} is cyclic, or nested more than ${MAX_DEFINITION_DEPTH} deep`,
      );
    }
    this.remaining -= steps;
    if (this.remaining < 0) throw tooLarge(id);
  }
}

export function tooLarge(id: TypeId): FormatError {
  return new FormatError(`BTF type ${id} is too large to write as C`);
}
