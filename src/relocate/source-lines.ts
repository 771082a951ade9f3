import type { Btf } from "../btf/btf";
import type { SourceLine } from "../insn/source";
import type { LinkedCode } from "./plan";
import { RelocationError } from "./target";

const COLUMN_BITS = 10;

/** Only a line's own records. What merely follows one may be code that has no line at all. */
export function linesByPosition(code: LinkedCode, btf: Btf | undefined): Map<number, SourceLine> {
  const lines = new Map(sourceLinesOf(code, btf).map((it) => [it.position, it]));
  if (lines.size === 0) throw new RelocationError("it has no source lines; compile with -g");
  return lines;
}

/** A program's line records as text, without those for code that the compiler gave no line. */
export function sourceLinesOf(
  { lineInfo }: Pick<LinkedCode, "lineInfo">,
  btf: Btf | undefined,
): SourceLine[] {
  if (!btf) return [];
  return lineInfo
    .filter(({ lineAndColumn }) => lineAndColumn >>> COLUMN_BITS > 0)
    .map(({ index, fileName, sourceLine, lineAndColumn }) => ({
      position: index,
      file: btf.string(fileName),
      text: btf.string(sourceLine),
      line: lineAndColumn >>> COLUMN_BITS,
      column: lineAndColumn & ((1 << COLUMN_BITS) - 1),
    }));
}
