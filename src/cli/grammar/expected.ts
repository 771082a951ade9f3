import type { Commands } from "../command";
import { syntaxOf, termsOf } from "./argument";
import { findCommand } from "./lookup";
import { type Expected, Syntax } from "./syntax";
import { type Level, matchWord, NOUNS, TOP } from "./table";

/** What the grammar allows after the first words of a line. Undefined if they do not fit it. */
export function expectedAfter(
  commands: Commands,
  words: readonly string[],
): Expected[] | undefined {
  const path: string[] = [];
  for (let level: Level | undefined = TOP; level; ) {
    const typed = words[path.length];
    if (typed === undefined) return [...level.words, ...(level.own ?? [])].map(keyword);
    const word = matchWord(level, typed);
    if (word === undefined) return undefined;
    level = path.push(word) === 1 ? NOUNS.get(word) : undefined;
  }
  const args = path.at(-1) === "help" ? {} : findCommand(commands, path).args;
  return new Syntax(syntaxOf(args), termsOf(args)).after(words.slice(path.length));
}

function keyword(text: string): Expected {
  return { text, isPlaceholder: false, term: undefined };
}
