import { UsageError } from "../errors";
import type { Argument } from "./argument";
import { guarded } from "./combinators";
import type { Words } from "./words";

/** All the remaining words, of which an earlier argument has made sure that there is one. */
export function someWords(name: string, description: string): Argument<string[]> {
  return {
    syntax: `${name} [${name}]...`,
    terms: [{ name, description }],
    parse: (words) => words.takeRest(),
  };
}

/** Like `Words.require`, but the usage follows the complaint. */
export function requireWithUsage(words: Words, count: number): void {
  try {
    words.require(count);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
}

export function withUsage<T>(count: number, argument: Argument<T>): Argument<T> {
  return guarded(argument, (words) => requireWithUsage(words, count));
}
