// What `where` means for a packet, as data from which a filter for the kernel is assembled.

import { FormatError, within } from "../base/errors";
import { asMappedIpv6, parseAddress } from "../text/address";
import { type Comparison, type Expression, parseExpression } from "../text/expression";
import { quoteInput } from "../text/json-input";
import { ETHER_TYPES, IP_PROTOCOLS } from "./protocols";
import { isVerdictWord, VERDICT_WORDS } from "./verdicts";

export const MAX_PACKET_TESTS = 256;

export type NumberField =
  "sport" | "dport" | "proto" | "etherType" | "length" | "icmpType" | "icmpCode";

/** The numbers of the kernel's reasons for drops, by their names. */
export type Reasons = () => ReadonlyMap<string, number>;

export type PacketCondition =
  | { readonly kind: "and" | "or"; readonly operands: readonly PacketCondition[] }
  | { readonly kind: "not"; readonly operand: PacketCondition }
  /** False for a packet that lacks the field. */
  | {
      readonly kind: "range";
      readonly field: NumberField;
      readonly low: number;
      readonly high: number;
    }
  /** An IPv4 network is given by its place within IPv6. */
  | {
      readonly kind: "network";
      readonly field: "saddr" | "daddr";
      readonly bytes: Buffer;
      readonly bits: number;
    }
  /** A verdict's word, or its number. */
  | { readonly kind: "verdict"; readonly word: string | number }
  | { readonly kind: "reason"; readonly reason: number };

/** A member that stands for either of two. */
const EITHER: Readonly<Record<string, readonly string[]>> = {
  addr: ["saddr", "daddr"],
  port: ["sport", "dport"],
};
const MEMBERS = [
  "saddr",
  "daddr",
  "addr",
  "sport",
  "dport",
  "port",
  "proto",
  "icmp_type",
  "icmp_code",
  "length",
  "verdict",
];
const FIELDS: Readonly<Record<string, NumberField>> = {
  icmp_type: "icmpType",
  icmp_code: "icmpCode",
};
const LARGEST = 2 ** 32 - 1;

/** Throws a FormatError that says what is wrong. */
export function packetCondition(text: string, reasons: Reasons = () => new Map()): PacketCondition {
  return within("where", () => {
    const condition = translate(parseExpression(text), reasons);
    if (testsIn(condition) > MAX_PACKET_TESTS)
      throw new FormatError(`it has more than ${MAX_PACKET_TESTS} comparisons`);
    return condition;
  });
}

/** Whether it tests anything that a program can change. */
export function testsHeaders(condition: PacketCondition): boolean {
  if ("operands" in condition) return condition.operands.some(testsHeaders);
  return condition.kind === "not" ? testsHeaders(condition.operand) : "field" in condition;
}

function translate(expression: Expression, reasons: Reasons): PacketCondition {
  switch (expression.kind) {
    case "and":
    case "or":
      return {
        kind: expression.kind,
        operands: expression.operands.map((it) => translate(it, reasons)),
      };
    case "not":
      return { kind: "not", operand: translate(expression.operand, reasons) };
    case "in":
      return {
        kind: "or",
        operands: expression.choices.map((it) => comparison(expression.operand, "in", it, reasons)),
      };
    case "compare": {
      const { left, operator, right } = expression;
      // `port != 22` is to leave out both directions.
      return operator === "!="
        ? { kind: "not", operand: comparison(left, "==", right, reasons) }
        : comparison(left, operator, right, reasons);
    }
    default:
      throw new FormatError(
        "each condition must compare a member with a value, as in 'port == 53'",
      );
  }
}

function comparison(
  left: Expression,
  operator: Comparison | "in",
  right: Expression,
  reasons: Reasons,
): PacketCondition {
  if (left.kind !== "word" || right.kind !== "word")
    throw new FormatError("a packet's members can only be compared with values");
  if (!MEMBERS.includes(left.text))
    throw new FormatError(
      `there is no member ${quoteInput(left.text)}; the members are ${MEMBERS.join(", ")}`,
    );
  const operands = (EITHER[left.text] ?? [left.text]).map((member) =>
    test(member, operator, right.text, reasons),
  );
  return { kind: "or", operands };
}

function test(
  member: string,
  operator: Comparison | "in",
  text: string,
  reasons: Reasons,
): PacketCondition {
  const misfit = (expected: string): FormatError =>
    new FormatError(`'${member}' takes ${expected}, not ${quoteInput(text)}`);
  const isEquality = operator === "==" || operator === "in";
  if (!isEquality && /addr|verdict/.test(member))
    throw new FormatError(`'${member}' can only be tested with ==, != and in`);
  if (member === "saddr" || member === "daddr") {
    const address = parseAddress(text);
    if (!address || address.family === "mac") throw misfit("an IP address or a network");
    const { bytes, prefixLength = 128 } =
      address.family === "ipv4" ? asMappedIpv6(address) : address;
    return { kind: "network", field: member, bytes, bits: prefixLength };
  }
  if (member === "verdict") {
    if (/^-?\d{1,9}$/.test(text)) return { kind: "verdict", word: Number(text) };
    if (isVerdictWord(text)) return { kind: "verdict", word: text };
    const reason = reasons().get(text);
    if (reason !== undefined) return { kind: "reason", reason };
    throw misfit(`one of ${VERDICT_WORDS.join(", ")}, or a name such as XDP_DROP`);
  }
  if (member === "proto" && isEquality) {
    const name = text.toLowerCase();
    const [field, table]: [NumberField, Record<string, number>] = Object.hasOwn(ETHER_TYPES, name)
      ? ["etherType", ETHER_TYPES]
      : ["proto", IP_PROTOCOLS];
    if (Object.hasOwn(table, name))
      return { kind: "range", field, low: table[name] as number, high: table[name] as number };
  }
  const [low, high = low, more] = (operator === "in" ? text.split("..") : [text]).map((it) =>
    /^(0x[\da-f]{1,7}|\d{1,9})$/i.test(it) ? Number(it) : Number.NaN,
  );
  if (low === undefined || high === undefined || Number.isNaN(low + high) || more !== undefined) {
    throw misfit(
      member === "proto"
        ? `a number or one of ${Object.keys({ ...IP_PROTOCOLS, ...ETHER_TYPES }).join(", ")}`
        : "a number",
    );
  }
  const field = FIELDS[member] ?? (member as NumberField);
  if (operator === "<")
    return low === 0
      ? { kind: "range", field, low: 1, high: 0 }
      : { kind: "range", field, low: 0, high: low - 1 };
  if (operator === "<=") return { kind: "range", field, low: 0, high };
  return {
    kind: "range",
    field,
    low: operator === ">" ? low + 1 : low,
    high: isEquality ? high : LARGEST,
  };
}

function testsIn(condition: PacketCondition): number {
  if ("operands" in condition) return condition.operands.reduce((sum, it) => sum + testsIn(it), 0);
  return condition.kind === "not" ? testsIn(condition.operand) : 1;
}
