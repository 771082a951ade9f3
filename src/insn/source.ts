/** The line of source from which the code at `position`, and what follows it, was compiled. */
export type SourceLine = {
  /** An index into BPF code, or an offset in bytes into one function's machine code. */
  readonly position: number;
  /** With its indentation. Empty if the compiler could not read the file. */
  readonly text: string;
  readonly file: string;
  readonly line: number;
  readonly column: number;
};

/** The index of the last of `lines` that starts at or before `position`, or -1. */
export function coveringLine(lines: readonly SourceLine[], position: number): number {
  let low = 0;
  for (let high = lines.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if ((lines[middle] as SourceLine).position <= position) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/**
 * Gives the line to show before each instruction of a listing, when asked in order. As in bpftool,
 * as many lines are shown as there are: where two start together, the later is shown twice.
 */
export function sourceLineCursor(
  lines: readonly SourceLine[],
): (position: number) => SourceLine | undefined {
  let shown = 0;
  let covering = 0;
  return (position) => {
    const next = lines[shown];
    if (!next || next.position > position) return undefined;
    shown++;
    while ((lines[covering + 1]?.position ?? Infinity) <= position) covering++;
    return lines[covering];
  };
}
