// The part of a `where` that the kernel can test: bytes without which a key cannot match.

import { type Expression, parseExpression, type Word } from "../../text/expression";
import type { Members } from "./members";

/** A key must have one of these. */
export type KeyChoices = readonly { readonly offset: number; readonly bytes: Buffer }[];

/** What follows from `==` and `in` on a key's integers and addresses, in either byte order. The expression must fit the members. */
export function requiredKeyBytes(text: string, members: Members): KeyChoices[] {
  const equal = (name: Expression, value: Expression): KeyChoices[] => {
    if (name.kind !== "word" || name.isQuoted || value.kind !== "word") return [];
    const ends = members.ends(name.text);
    const names = ends.length === 0 && members.has(name.text) ? [name.text] : ends;
    return anyOf(names.map((it) => holding(it, value)));
  };
  const holding = (name: string, value: Word): KeyChoices[] => {
    const { base, offset, scalar } = members.findScalar(name);
    const [size, rank] = [scalar.rankBytes, scalar.literal(value)];
    if (base !== "first" || !size || rank === undefined) return [];
    const digits = BigInt.asUintN(8 * size, BigInt(rank)).toString(16);
    const bytes = Buffer.from(digits.padStart(2 * size, "0"), "hex");
    return [[bytes, Buffer.from(bytes).reverse()].map((it) => ({ offset, bytes: it }))];
  };
  const required = (it: Expression): KeyChoices[] => {
    if (it.kind === "and") return it.operands.flatMap(required);
    if (it.kind === "or") return anyOf(it.operands.map(required));
    if (it.kind === "in") return anyOf(it.choices.map((choice) => equal(it.operand, choice)));
    return it.kind === "compare" && it.operator === "==" ? equal(it.left, it.right) : [];
  };
  return required(parseExpression(text));
}

/** One alternative that requires nothing lets every key pass. */
function anyOf(alternatives: readonly KeyChoices[][]): KeyChoices[] {
  const canTell = alternatives.length > 0 && alternatives.every((it) => it.length > 0);
  return canTell ? [alternatives.flatMap(([first = []]) => first)] : [];
}
