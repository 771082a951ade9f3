// The syntax of `where`. What its words mean is for the caller to decide: they never become code.

import { FormatError } from "../base/errors";
import { quoteInput } from "./json-input";

export const MAX_EXPRESSION_LENGTH = 65_536;
export const MAX_EXPRESSION_DEPTH = 64;

export type Comparison = "==" | "!=" | "<" | "<=" | ">" | ">=";

/** A member, a number, an address or a name; or with `isQuoted`, text. */
export interface Word {
  readonly kind: "word";
  readonly text: string;
  readonly isQuoted: boolean;
}

export type Expression =
  | Word
  | { readonly kind: "and" | "or"; readonly operands: readonly Expression[] }
  | { readonly kind: "not"; readonly operand: Expression }
  | { readonly kind: "mask"; readonly operand: Expression; readonly mask: Word }
  | { readonly kind: "in"; readonly operand: Expression; readonly choices: readonly Word[] }
  | {
      readonly kind: "compare";
      readonly operator: Comparison;
      readonly left: Expression;
      readonly right: Expression;
    };

const COMPARISONS: readonly Comparison[] = ["==", "!=", "<", "<=", ">", ">="];
const SYNONYMS = new Map(Object.entries({ "&&": "and", "||": "or", "!": "not", "=": "==" }));
const KEYWORDS = ["and", "or", "not", "in"];
const CLOSERS = { "(": ")", "[": "]", "{": "}" };

const WORD = /^-?[\w.:/$]/;
const TOKEN =
  /\s*(-?[\w.:/$](?:[\w.:/$-]|\[\d+\])*|"(?:[^"\\]|\\.)*"|'[^']*'|[=!<>]=|&&|\|\||\S)/gy;

/** From the loosest: `or`, `and`, `not`, a comparison or `in`, and `&`. */
export function parseExpression(text: string): Expression {
  if (text.length > MAX_EXPRESSION_LENGTH) {
    throw new FormatError(`the expression is longer than ${MAX_EXPRESSION_LENGTH} characters`);
  }
  return new ExpressionParser(text.trimEnd()).whole();
}

class ExpressionParser {
  private readonly tokens: { readonly text: string; readonly column: number }[];
  private at = 0;

  constructor(text: string) {
    this.tokens = Array.from(text.matchAll(TOKEN), ({ 0: spaced, 1: token = "", index }) => ({
      text: token,
      column: index + spaced.length - token.length + 1,
    }));
  }

  whole(): Expression {
    const expression = this.alternatives(0);
    if (this.at < this.tokens.length) throw this.expected("an operator or the end");
    return expression;
  }

  private alternatives(depth: number): Expression {
    return this.joined("or", () => this.joined("and", () => this.negation(depth)));
  }

  private joined(kind: "and" | "or", operand: () => Expression): Expression {
    const operands = [operand()];
    while (this.accept(kind)) operands.push(operand());
    return operands.length > 1 ? { kind, operands } : (operands[0] as Expression);
  }

  private negation(depth: number): Expression {
    if (depth > MAX_EXPRESSION_DEPTH) {
      throw new FormatError(`the expression is nested more than ${MAX_EXPRESSION_DEPTH} deep`);
    }
    return this.accept("not")
      ? { kind: "not", operand: this.negation(depth + 1) }
      : this.comparison(depth);
  }

  private comparison(depth: number): Expression {
    const left = this.masked(depth);
    const operator = COMPARISONS.find((it) => this.accept(it));
    if (operator) return { kind: "compare", operator, left, right: this.masked(depth) };
    const isNegated = this.accept("not");
    if (this.accept("in")) {
      const test: Expression = { kind: "in", operand: left, choices: this.choices() };
      return isNegated ? { kind: "not", operand: test } : test;
    }
    if (isNegated) throw this.expected("'in'");
    return left;
  }

  private masked(depth: number): Expression {
    const operand = this.accept("(") ? this.closed(this.alternatives(depth + 1), ")") : this.word();
    return this.accept("&") ? { kind: "mask", operand, mask: this.word() } : operand;
  }

  private choices(): Word[] {
    const [, closer] = Object.entries(CLOSERS).find(([opener]) => this.accept(opener)) ?? [];
    const words = [this.word()];
    if (!closer) return words;
    while (this.accept(",")) words.push(this.word());
    return this.closed(words, closer);
  }

  private closed<T>(inside: T, closer: string): T {
    if (!this.accept(closer)) throw this.expected(`'${closer}'`);
    return inside;
  }

  private word(): Word {
    const { text = "" } = this.tokens[this.at] ?? {};
    if (text === '"' || text === "'") throw this.expected("text that ends with its quote");
    const isQuoted = /^["']/.test(text);
    if (!isQuoted && (!WORD.test(text) || KEYWORDS.includes(text)))
      throw this.expected("a member or a value");
    const word: Word = { kind: "word", text: isQuoted ? this.unquoted(text) : text, isQuoted };
    this.at++;
    return word;
  }

  private unquoted(text: string): string {
    try {
      return text.startsWith('"') ? JSON.parse(text) : text.slice(1, -1);
    } catch {
      throw this.expected("text with JSON's escapes");
    }
  }

  private accept(wanted: string): boolean {
    const text = this.tokens[this.at]?.text ?? "";
    const matches = (SYNONYMS.get(text) ?? text) === wanted;
    if (matches) this.at++;
    return matches;
  }

  private expected(what: string): FormatError {
    const token = this.tokens[this.at];
    const place = token
      ? `at character ${token.column}, not ${quoteInput(token.text)}`
      : "at the end";
    return new FormatError(`expected ${what} ${place}`);
  }
}
