import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import {
  type KeywordValues,
  keywords,
  needing,
  ownKeyword,
  u32,
  word,
} from "../../grammar/combinators";
import { OBJECT_KEYWORDS } from "./load-arguments";

const percent: Argument<number> = {
  syntax: "PERCENT",
  parse(words) {
    const text = words.take();
    if (/^\d+(\.\d+)?%?$/.test(text)) return Number.parseFloat(text);
    throw new CommandError(`can't parse ${text} as a percentage`);
  },
};

const KEYWORDS = {
  ...OBJECT_KEYWORDS,
  baseline: ownKeyword(
    needing(1, word("FILE")),
    `An earlier report in JSON or CSV, or a CSV of veristat's. Only what changed is printed, and
only a new refusal or growth in the instructions processed fails. It is an error if nothing can be
compared, or if the machine keeps a program from being verified.`,
  ),
  threshold: ownKeyword(
    needing(1, percent),
    "The growth over the baseline that is allowed. The default is 0.",
  ),
  hotspots: ownKeyword(
    needing(1, u32("N", "a number of lines")),
    "Lists the N source lines of each program on which the verifier spends most.",
  ),
} as const;

export type VerifySettings = KeywordValues<typeof KEYWORDS>;

export const verifySettings = keywords(
  KEYWORDS,
  (got) => `expected a keyword of 'prog verify', got: '${got}'?`,
);

export const objectFiles: Argument<string[]> = {
  syntax: "OBJ...",
  parse(words) {
    const files = [words.take()];
    while (words.remaining > 0 && !Object.hasOwn(KEYWORDS, words.peek() ?? ""))
      files.push(words.take());
    return files;
  },
};
