import type { Commands } from "../command";
import { expectedAfter } from "./expected";
import { OPTIONS, optionFlags } from "./options";

/** A suggestion for a longer line is not worth the search. */
const MAX_WORDS = 64;

/** For the first word of a line that the grammar has no place for, the keyword nearest to it. */
export function nearestKeyword(commands: Commands, line: readonly string[]): string | undefined {
  for (const [index, word] of line.slice(0, MAX_WORDS).entries()) {
    if (expectedAfter(commands, line.slice(0, index + 1))) continue;
    const allowed = expectedAfter(commands, line.slice(0, index)) ?? [];
    return nearestWord(
      word,
      allowed.flatMap((it) => (it.isPlaceholder ? [] : it.text)),
    );
  }
  return undefined;
}

export function nearestOption(typed: string): string | undefined {
  const long = OPTIONS.flatMap(optionFlags).filter((flag) => flag.startsWith("--"));
  const name = nearestWord(
    typed.replace(/^-+/, ""),
    long.map((flag) => flag.slice(2)),
  );
  return name && `--${name}`;
}

/** The first of the nearest candidates, if `typed` could be a slip for it or its beginning. */
export function nearestWord(typed: string, candidates: readonly string[]): string | undefined {
  let best: string | undefined;
  let least = Math.floor((typed.length + 1) / 3) + 1;
  for (const candidate of candidates) {
    if (candidate === typed || typed.length - candidate.length >= least) continue;
    const distance = candidate.startsWith(typed) ? 1 : editDistance(typed.toLowerCase(), candidate);
    if (distance < least) [best, least] = [candidate, distance];
  }
  return best;
}

/** How many characters must be added, dropped, replaced or swapped with a neighbour. */
function editDistance(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Infinity;
  for (let i = 0; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const replaced = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped =
        a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : Infinity;
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replaced, swapped));
    }
  }
  return at(a.length, b.length);
}
