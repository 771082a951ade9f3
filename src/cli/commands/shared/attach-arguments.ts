import type { Argument } from "../../grammar/argument";
import { needing } from "../../grammar/combinators";
import { linkTarget, parseTarget, type TargetOpener } from "../link/target-arguments";

export interface AttachRequest {
  /** A program's name in the object. */
  readonly program: string;
  readonly target: TargetOpener;
}

const request: Argument<AttachRequest> = {
  syntax: "PROG_NAME TARGET",
  terms: linkTarget.terms,
  parse: (words) => ({ program: words.take(), target: parseTarget(words, false) }),
};

/** The keyword `attach PROG_NAME TARGET`, among others. */
export const ATTACH = {
  value: needing(2, request),
  description: "Attaches a program here, and not where its section name says.",
  own: true,
  repeats: true,
} as const;
