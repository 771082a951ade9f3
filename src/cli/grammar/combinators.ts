import { CommandError } from "../errors";
import {
  type Argument,
  type Arguments,
  type Parsed,
  parseArguments,
  syntaxOf,
  termsOf,
} from "./argument";
import type { Words } from "./words";

/** Any one word. */
export function word(name: string, description?: string): Argument<string> {
  return {
    syntax: name,
    terms: description ? [{ name, description }] : [],
    parse: (words) => words.take(),
  };
}

/** A number as C reads it; `what` names it in "can't parse x as ID". */
export function u32(name: string, what = name): Argument<number> {
  return { syntax: name, parse: (words) => words.takeU32(what) };
}

const FEWEST_SECONDS = 0.01;

const SECONDS_IN: Readonly<Record<string, number>> = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86_400 };

/** A time that may have a fraction and a unit. `what` is "an interval" or "a duration". */
export function seconds(what: string): Argument<number> {
  return {
    syntax: "S",
    parse(words) {
      const text = words.take();
      const [, number, unit = "s"] = /^(\d+\.?\d*|\.\d+)(ms|[smhd])?$/.exec(text) ?? [];
      const total = Number(number) * (SECONDS_IN[unit] as number);
      if (total >= FEWEST_SECONDS) return total;
      throw new CommandError(`can't parse ${text} as ${what} of ${FEWEST_SECONDS} seconds or more`);
    },
  };
}

/** The value of a keyword that takes none. */
export const flag: Argument<true> = { syntax: "", parse: () => true };

/** Refuses words that are left over, with "what is 'x'?". */
export const noMoreWords: Argument<void> = { syntax: "", parse: (words) => words.requireEnd() };

export function optional<T>(argument: Argument<T>): Argument<T | undefined> {
  return {
    ...argument,
    syntax: `[${argument.syntax}]`,
    parse: (words) => (words.remaining > 0 ? argument.parse(words) : undefined),
  };
}

/** Lets `check` refuse the words before they are parsed. */
export function guarded<T>(argument: Argument<T>, check: (words: Words) => void): Argument<T> {
  const parse = (words: Words): T => {
    check(words);
    return argument.parse(words);
  };
  return { ...argument, parse };
}

/** Counts the words first: "'load' needs at least 2 arguments, 1 found". */
export function needing<T>(count: number, argument: Argument<T>, status?: number): Argument<T> {
  return guarded(argument, (words) => words.require(count, status));
}

export function sequence<A extends Arguments>(args: A): Argument<Parsed<A>> {
  return {
    syntax: syntaxOf(args),
    terms: termsOf(args),
    parse: (words) => parseArguments(args, words),
  };
}

/** A form of tsbpf's own, which begins with `keyword`, or else the usual one. */
export function either<Own, Usual>(
  keyword: string,
  own: Argument<Own>,
  usual: Argument<Usual>,
): Argument<(Own & { isOwn: true }) | (Usual & { isOwn: false })> {
  const terms = [...(usual.terms ?? []), ...(own.terms ?? [])];
  return {
    syntax: `{${usual.syntax} | ${keyword} ${own.syntax}}`,
    terms: terms.filter((it, index) => terms.findIndex(({ name }) => name === it.name) === index),
    parse: (words) =>
      words.acceptExactly(keyword)
        ? { ...own.parse(words), isOwn: true }
        : { ...usual.parse(words), isOwn: false },
  };
}

export interface Keyword<T = unknown> {
  readonly value: Argument<T>;
  readonly description: string;
  /** tsbpf's own keywords match only in full. */
  readonly own?: boolean;
  /** Every value is kept, in order. Otherwise the last one wins, unless `twice` forbids that. */
  readonly repeats?: true;
  /** The error for a second use. */
  readonly twice?: string;
}

/** A keyword that bpftool lacks. */
export function ownKeyword<T>(value: Argument<T>, description: string): Keyword<T> {
  return { value, description, own: true };
}

export type KeywordValues<K extends Record<string, Keyword>> = {
  [N in keyof K]: K[N] extends { repeats: true }
    ? ReturnType<K[N]["value"]["parse"]>[]
    : ReturnType<K[N]["value"]["parse"]> | undefined;
};

/**
 * Optional `keyword VALUE` pairs in any order, to the end of the line. The first match wins. Without
 * `unexpected`, they end before a word that is none of them.
 */
export function keywords<const K extends Record<string, Keyword>>(
  table: K,
  unexpected?: (word: string) => string,
): Argument<KeywordValues<K>> {
  const entries = Object.entries(table);
  const usage = (name: string, { value }: Keyword): string => `${name} ${value.syntax}`.trim();
  return {
    syntax: entries.map(([name, it]) => `[${usage(name, it)}]${it.repeats ? "..." : ""}`).join(" "),
    terms: entries.flatMap(([name, it]) => [
      { name: usage(name, it), description: it.description },
      ...(it.value.terms ?? []),
    ]),
    parse(words) {
      const values: Record<string, unknown> = {};
      for (const [name, { repeats }] of entries) if (repeats) values[name] = [];
      while (words.remaining > 0) {
        const match = entries.find(([name, { own }]) =>
          own ? words.acceptExactly(name) : words.accept(name),
        );
        if (!match && unexpected) throw new CommandError(unexpected(words.take()));
        if (!match) break;
        const [name, { value, repeats, twice }] = match;
        if (twice && name in values) throw new CommandError(twice);
        if (repeats) (values[name] as unknown[]).push(value.parse(words));
        else values[name] = value.parse(words);
      }
      return values as KeywordValues<K>;
    },
  };
}
