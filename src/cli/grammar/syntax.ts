import type { Term } from "./argument";
import { abbreviates } from "./words";

/** A word that a syntax line allows: a keyword, or what a placeholder stands for. */
export interface Expected {
  readonly text: string;
  readonly isPlaceholder: boolean;
  /** The innermost term that it is part of, such as `PROG`. */
  readonly term: string | undefined;
}

type Item = {
  /** A word, or alternatives of which each is a sequence. */
  readonly body: Expected | readonly (readonly Item[])[];
  readonly optional: boolean;
  readonly repeats: boolean;
};

/** A line in the notation of `Argument.syntax`, which says what may follow some words. */
export class Syntax {
  private readonly keywords = new Set<string>();
  private readonly items: readonly Item[];

  constructor(
    text: string,
    private readonly terms: readonly Term[],
  ) {
    this.items = [{ body: this.parse(text, []), optional: false, repeats: false }];
  }

  /** What may come after `words`. Undefined if they do not fit. */
  after(words: readonly string[]): Expected[] | undefined {
    const walk = new Walk(words, this.keywords);
    const complete = walk.sequence(this.items, 0).includes(words.length);
    return complete || walk.expected.size > 0 ? [...walk.expected] : undefined;
  }

  /** `within` names the terms that are being expanded, innermost first. */
  private parse(text: string, within: readonly string[]): Item[][] {
    const tokens = text.match(/\.\.\.|[[\]{}|]|(?:(?!\.\.\.)[^\s[\]{}|])+/g) ?? [];
    const alternatives = (): Item[][] => {
      const sequences: Item[][] = [[]];
      for (let token = tokens.shift(); token && !"]}".includes(token); token = tokens.shift()) {
        if (token === "|") {
          sequences.push([]);
          continue;
        }
        const body = "[{".includes(token) ? alternatives() : this.word(token, within);
        const repeats = tokens[0] === "..." && tokens.shift() !== undefined;
        sequences.at(-1)?.push({ body, optional: token === "[", repeats });
      }
      return sequences;
    };
    return alternatives();
  }

  private word(text: string, within: readonly string[]): Item["body"] {
    const { syntax } = this.terms.find((it) => it.name === text && it.syntax) ?? {};
    if (syntax && !within.includes(text)) return this.parse(syntax, [text, ...within]);
    const isPlaceholder = /^[A-Z]/.test(text);
    if (!isPlaceholder) this.keywords.add(text);
    return { text, isPlaceholder, term: within[0] };
  }
}

/** Tries every reading of some words. Its methods give the positions at which a reading can end. */
class Walk {
  readonly expected = new Set<Expected>();

  constructor(
    private readonly words: readonly string[],
    private readonly keywords: ReadonlySet<string>,
  ) {}

  sequence(items: readonly Item[], at: number): number[] {
    const [first, ...rest] = items;
    if (!first) return [at];
    const count = items.findIndex((item) => !isOption(item));
    const options = count < 0 ? items : items.slice(0, count);
    const [ends, following] =
      options.length > 0
        ? [this.inAnyOrder(options, at), items.slice(options.length)]
        : [this.item(first, at), rest];
    return distinct(ends.flatMap((end) => this.sequence(following, end)));
  }

  /** Options that stand side by side may be typed in any order. */
  private inAnyOrder(options: readonly Item[], start: number): number[] {
    // One reading for each position, or a long line would take exponential time.
    const unusedAt = new Map([[start, options]]);
    for (const [at, unused] of unusedAt) {
      for (const option of unused) {
        const left = unused.filter((other) => other !== option || option.repeats);
        for (const end of this.once(option, at)) if (!unusedAt.has(end)) unusedAt.set(end, left);
      }
    }
    return [...unusedAt.keys()];
  }

  private item(item: Item, at: number): number[] {
    const ends = new Set(this.once(item, at));
    for (const end of item.repeats ? ends : []) {
      // A list of values ends at a keyword.
      if (isWord(item.body) && this.keywords.has(this.words[end] ?? "")) continue;
      for (const further of this.once(item, end)) ends.add(further);
    }
    return item.optional ? distinct([at, ...ends]) : [...ends];
  }

  private once({ body }: Item, at: number): number[] {
    if (!isWord(body)) return distinct(body.flatMap((items) => this.sequence(items, at)));
    const word = this.words[at];
    if (word === undefined) this.expected.add(body);
    else if (body.isPlaceholder || abbreviates(word, body.text)) return [at + 1];
    return [];
  }
}

function isWord(body: Item["body"]): body is Expected {
  return "text" in body;
}

/** `[keyword ...]` */
function isOption({ optional, body }: Item): boolean {
  const first = isWord(body) ? undefined : body[0]?.[0]?.body;
  return optional && first !== undefined && isWord(first) && !first.isPlaceholder;
}

function distinct(positions: readonly number[]): number[] {
  return [...new Set(positions)];
}
