import { syntaxOf, termsOf } from "./command";
import { type Expected, Syntax } from "./syntax";
import { type Level, loadCommand, matchWord, NOUNS, TOP } from "./table";

/** What the grammar allows after the first words of a line. Undefined if they do not fit it. */
export function expectedAfter(words: readonly string[]): Expected[] | undefined {
  const path: string[] = [];
  for (let level: Level | undefined = TOP; level; ) {
    const typed = words[path.length];
    if (typed === undefined) return [...level.words, ...(level.own ?? [])].map(keyword);
    const word = matchWord(level, typed);
    if (word === undefined) return undefined;
    level = path.push(word) === 1 ? NOUNS.get(word) : undefined;
  }
  const args = path.at(-1) === "help" ? {} : loadCommand(...path).args;
  return new Syntax(syntaxOf(args), termsOf(args)).after(words.slice(path.length));
}

function keyword(text: string): Expected {
  return { text, isPlaceholder: false, term: undefined };
}
