import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import { appendText, HeaderContext } from "./header-context";
import type { CSpeller } from "./portable/speller";

/** Single declarations in C, as strings. */
export class CDeclarations {
  private readonly speller: CSpeller;
  private written = "";

  constructor(records: TypeRecords) {
    this.speller = new HeaderContext(records, (bytes) => {
      this.written = bytes.toString();
    }).newSpeller();
  }

  alignmentOf(id: TypeId): number {
    return this.speller.layout.alignmentOf(id, 0);
  }

  /** `level` is the indentation of the first line. `unqualified` leaves out const and its like. */
  declare(id: TypeId, name: string, level: number, unqualified = false): string {
    const { speller } = this;
    const { declarators, draft } = speller;
    draft.subject = id;
    const opened = declarators.open(speller, id, name !== "", level, unqualified);
    appendText(draft, name);
    declarators.close(speller, opened, level);
    draft.flush();
    return this.written;
  }
}
