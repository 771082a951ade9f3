import { statSync } from "node:fs";
import { ifPossible } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { readTextFile } from "../../file/text";
import { coveringLine, type SourceLine } from "../../insn/source";
import type { LinkedCode } from "../../relocate/plan";
import { sourceLinesOf } from "../../relocate/source-lines";
import { fileCall } from "../../sys/syscall";
import type { Hotspot, SourcePlace } from "./types";

const NEIGHBOURS = 2;
const LARGEST_SOURCE = 16 * 1024 * 1024;

/** From a program's instructions to its source. */
export class SourceMap {
  private readonly lines: readonly SourceLine[];

  constructor(
    private readonly code: LinkedCode,
    btf: Btf | undefined,
  ) {
    this.lines = sourceLinesOf(code, btf);
  }

  place(instruction: number): SourcePlace {
    const owner = this.code.functions.findLast(({ start }) => start <= instruction);
    const bare = { function: owner?.name ?? "", instruction };
    const source = this.lines[coveringLine(this.lines, instruction)];
    if (!source || source.position < (owner?.start ?? 0)) return bare;
    const { file, line, column, text } = source;
    return { ...bare, file, line, column, text };
  }

  /** The lines around a place: from the file if it still has what was compiled, or else those that the BTF has. */
  excerpt({ file, line: middle }: SourcePlace): { line: number; text: string }[] {
    if (file === undefined || middle === undefined) return [];
    const compiled = new Map(
      this.lines.filter((it) => it.file === file && it.text).map((it) => [it.line, it.text]),
    );
    // The name comes from the object, so a file is shown only where the object proves to know its text.
    const onDisk = compiled.has(middle) ? readSource(file) : [];
    const isCurrent = [...compiled].every(
      ([line, text]) => onDisk[line - 1]?.trim() === text.trim(),
    );
    return Array.from({ length: 2 * NEIGHBOURS + 1 }, (_, it) => middle - NEIGHBOURS + it).flatMap(
      (line) => {
        const text = isCurrent ? onDisk[line - 1] : compiled.get(line);
        return text === undefined ? [] : { line, text: text.trimEnd() };
      },
    );
  }

  /** Every line that the verifier came to, the costliest first. Without lines, every function. */
  hotspots(visits: ReadonlyMap<number, number>): Hotspot[] {
    const byLine = new Map<string, Hotspot>();
    for (const [instruction, count] of visits) {
      const place = this.place(instruction);
      const key = `${place.line} ${place.file ?? place.function}`;
      const known = byLine.get(key) ?? { ...place, visits: 0 };
      byLine.set(key, { ...known, visits: known.visits + count });
    }
    return [...byLine.values()].sort((a, b) => b.visits - a.visits);
  }
}

/** Empty unless the path is an ordinary file that can be read. */
function readSource(path: string): string[] {
  const lines = ifPossible(() => {
    const status = fileCall(path, () => statSync(path));
    if (!status.isFile() || status.size === 0 || status.size > LARGEST_SOURCE) return [];
    return readTextFile(path, LARGEST_SOURCE).replace(/\n$/, "").split("\n");
  });
  return lines ?? [];
}
