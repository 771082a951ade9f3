import { FormatError } from "../base/errors";

/** Arrays and objects within each other. */
export const MAX_JSON_DEPTH = 200;

/** Far more than a 128-bit integer or the exact form of a double needs. */
const MAX_NUMBER_LENGTH = 1100;
const LONGEST_QUOTE = 60;

/** An object's members in order. A name may repeat: a dump calls every anonymous member "". */
export class JsonObject {
  constructor(readonly members: readonly (readonly [string, JsonInput])[]) {}
}

/** An integer is a bigint, whatever its size. */
export type JsonInput = null | boolean | number | bigint | string | JsonInput[] | JsonObject;

const SPACE = new Set(" \t\r\n\ufeff");
const NUMBER = /0[xX][\da-fA-F]+|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const WORD = /true|false|null/y;

/** Reads JSON without rounding any integer. A bare `0x1f`, as in a plain dump, reads as "0x1f". */
export function parseJsonInput(text: string): JsonInput {
  return new Parser(text).document();
}

class Parser {
  private at = 0;

  constructor(private readonly text: string) {}

  document(): JsonInput {
    const value = this.value(0);
    if (this.peek() !== undefined) throw this.expected("the end");
    return value;
  }

  private value(depth: number): JsonInput {
    if (depth > MAX_JSON_DEPTH) {
      throw new FormatError(`JSON is nested more than ${MAX_JSON_DEPTH} deep`);
    }
    if (this.accept("[")) return this.list("]", () => this.value(depth + 1));
    if (this.accept("{")) return new JsonObject(this.list("}", () => this.member(depth + 1)));
    if (this.peek() === '"') return this.string();
    const word = this.match(WORD);
    return word ? JSON.parse(word) : this.number();
  }

  private list<T>(closer: string, item: () => T): T[] {
    const items: T[] = [];
    if (this.accept(closer)) return items;
    do items.push(item());
    while (this.accept(","));
    if (!this.accept(closer)) throw this.expected(`',' or '${closer}'`);
    return items;
  }

  private member(depth: number): [string, JsonInput] {
    if (this.peek() !== '"') throw this.expected("a member's name in double quotes");
    const name = this.string();
    if (!this.accept(":")) throw this.expected("':'");
    return [name, this.value(depth)];
  }

  private string(): string {
    const { text, at } = this;
    let end = at + 1;
    while (end < text.length && text[end] !== '"') end += text[end] === "\\" ? 2 : 1;
    try {
      const value: string = JSON.parse(text.slice(at, end + 1));
      this.at = end + 1;
      return value;
    } catch {
      throw this.expected("a complete string with valid escapes");
    }
  }

  private number(): number | bigint | string {
    const text = this.match(NUMBER);
    if (!text) throw this.expected("a value");
    if (text.length > MAX_NUMBER_LENGTH) {
      throw new FormatError(`a JSON number is longer than ${MAX_NUMBER_LENGTH} characters`);
    }
    if (/^0x/i.test(text)) return text;
    if (text !== "-0" && /^-?\d+$/.test(text)) return BigInt(text);
    if (!Number.isFinite(Number(text))) throw new FormatError(`${text} is too large a number`);
    return Number(text);
  }

  private match(sticky: RegExp): string {
    sticky.lastIndex = this.at;
    const text = sticky.test(this.text) ? this.text.slice(this.at, sticky.lastIndex) : "";
    this.at += text.length;
    return text;
  }

  private peek(): string | undefined {
    while (SPACE.has(this.text[this.at] as string)) this.at++;
    return this.text[this.at];
  }

  private accept(character: string): boolean {
    const matches = this.peek() === character;
    if (matches) this.at++;
    return matches;
  }

  private expected(what: string): FormatError {
    return new FormatError(`invalid JSON: expected ${what} at character ${this.at + 1}`);
  }
}

export function isList(input: unknown): input is ArrayLike<unknown> {
  return Array.isArray(input) || (ArrayBuffer.isView(input) && "length" in input);
}

/** The members of a parsed JSON object or a plain one. Undefined for any other value. */
export function membersOf(input: unknown): readonly (readonly [string, unknown])[] | undefined {
  if (input instanceof JsonObject) return input.members;
  if (typeof input !== "object" || input === null || isList(input)) return undefined;
  // A Promise, a Map and their like have no members of their own, and would stand for zeros.
  if (Symbol.toStringTag in input) return undefined;
  const members: [string, unknown][] = [];
  for (const name of Object.keys(input)) {
    const value = (input as Record<string, unknown>)[name];
    if (value !== undefined) members.push([name, value]);
  }
  return members;
}

/** What an error calls a value that it was given. */
export function quoteInput(input: unknown): string {
  if (isList(input)) return "an array";
  if (typeof input === "object" && input !== null)
    return Symbol.toStringTag in input
      ? `an instance of ${input[Symbol.toStringTag]}`
      : "an object";
  const text = typeof input === "string" ? JSON.stringify(input) : String(input);
  return text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text;
}
