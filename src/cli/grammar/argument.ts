import type { Words } from "./words";

/** Explains a placeholder or keyword of a syntax line, in help, man pages and completion. */
export interface Term {
  /** `PROG`, or a keyword with its values: `pinmaps MAP_DIR`. */
  readonly name: string;
  /** What a placeholder stands for, in the notation of `Argument.syntax`. */
  readonly syntax?: string;
  readonly description: string;
}

/** One part of a command line: how it is written, and how it is read. */
export interface Argument<T> {
  /**
   * Keywords are lower case and PLACEHOLDERS upper case; `[optional]`, `{one | other}`, and `...`
   * after what may repeat. Completion follows this text, so it must be exact.
   */
  readonly syntax: string;
  readonly terms?: readonly Term[];
  /** Only reads words. Whatever needs the kernel or a file waits for the command's `run`. */
  parse(words: Words): T;
}

export type Arguments = Record<string, Argument<unknown>>;

export type Parsed<A extends Arguments> = { [N in keyof A]: ReturnType<A[N]["parse"]> };

export function parseArguments<A extends Arguments>(args: A, words: Words): Parsed<A> {
  const parsed: Record<string, unknown> = {};
  for (const name in args) parsed[name] = args[name]?.parse(words);
  return parsed as Parsed<A>;
}

export function syntaxOf(args: Arguments): string {
  return Object.values(args)
    .map(({ syntax }) => syntax)
    .filter(Boolean)
    .join(" ");
}

export function termsOf(args: Arguments): Term[] {
  return Object.values(args).flatMap(({ terms = [] }) => terms);
}
