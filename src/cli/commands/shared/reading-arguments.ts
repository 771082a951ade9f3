// The keywords that say how values are read, and which of them.

import { within } from "../../../base";
import { TypeFile, VALUE_FORMATS, type ValueFormat } from "../../../btf";
import { readElfOrBtf } from "../../../file";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { ownKeyword, word } from "../../grammar/combinators";

const memberFormat: Argument<[string, ValueFormat]> = {
  syntax: "MEMBER=FORMAT",
  parse(words) {
    const text = words.take();
    const [, member, name] = /^(.+)=(\w+)$/.exec(text) ?? [];
    const format = VALUE_FORMATS.find((it) => it === name);
    if (member && format) return [member, format];
    throw new CommandError(
      `expected MEMBER=FORMAT with one of ${VALUE_FORMATS.join(", ")}, got: '${text}'`,
    );
  },
};

export const AS = {
  value: memberFormat,
  description: `Read a member in another format than the guessed one: ${VALUE_FORMATS.join(", ")}.`,
  own: true,
  repeats: true,
} as const;

export const WHERE = {
  value: word("EXPR"),
  description:
    "Only where this holds, as in 'saddr in 10.0.0.0/24 and dport == 443'. Values mean what --human shows.",
  own: true,
  twice: "'where' is given twice; join the expressions with 'and'",
} as const;

export const TYPE_FILE = ownKeyword(
  word("FILE"),
  "Look for the records' types in the BTF and DWARF of this file.",
);

/** The complaint about a word that is none of a command's own keywords. */
export function notAKeyword(word: string): string {
  const isExpression = /^([=!<>&]|(in|and|or|not)$)/.test(word);
  return `what is '${word}'?${isExpression ? " An expression is one word, so put it in quotes" : ""}`;
}

export function readTypeFile(path: string): TypeFile {
  const bytes = readElfOrBtf(path);
  return within(path, () => new TypeFile(bytes));
}
