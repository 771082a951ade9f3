import type { Word } from "../../text/expression";
import { printable } from "../../text/printable";
import type { Field } from "../../text/template";
import type { Reader } from "../value/bits";
import type { Value } from "../value/decode";
import type { ValueFormat } from "../value/guess";

/** `none` is another family, such as AF_UNIX. `zero` is all zeros, where nothing tells the family. */
export type Family = "ipv4" | "ipv6" | "none" | "zero";

/** Orders values. An integer is a bigint only where a number would round it, so `===` compares two. */
export type Rank = number | bigint | string;

/** One format of a member that is shown in one piece: how it is read, printed, compared and typed. */
export interface Scalar {
  /** For errors: "an IPv4 address". Only scalars that agree in it can be compared. */
  readonly expects: string;
  readonly read: Reader<Value>;
  /** What `read` gives, as TypeScript spells it. */
  readonly type: string;
  readonly rank: Reader<Rank>;
  /** Set if the rank is no more than this many bytes as one number, in some byte order. */
  readonly rankBytes?: number | undefined;
  /** Writes what `read` gives as JSON, and as the printable text of a table. */
  readonly json: Field;
  readonly cell: Field;
  /** A table aligns it to the right, and a metric can hold it. */
  readonly isNumber?: boolean;
  /** The length of a usual cell, for a table that must start before it has seen many. */
  readonly width?: number;
  /** What follows a NUL in it is not shown. */
  readonly endsAtNul?: boolean;
  /** Its rate of growth is worth showing. */
  readonly isCounter?: boolean;
  /** Set if it is known to count, so that its values on the CPUs add up. It wraps a sum as C would. */
  readonly wrapSum?: (sum: number | bigint) => number | bigint;
  /** Whether it may not be what it is shown as: a sum that has outgrown its type, or an IPv4 address with bytes after it. */
  readonly isDoubtful?: Reader<boolean>;
  /** Of a place that holds an address of either family. */
  readonly family?: Reader<Family>;
  /** Set if only its name suggests its byte order: the formats for network order and for the host's. */
  readonly byteOrders?: readonly string[] | undefined;
  /** Set if only its name suggests this reading. `flipped` reads it in the other byte order. */
  readonly guess?:
    | {
        readonly what: string;
        readonly otherwise: ValueFormat;
        readonly flipped?: Scalar | undefined;
      }
    | undefined;
  /** The word by which an expression means either end of a flow. */
  readonly role?: "addr" | "port" | undefined;
  /** For an address of either family: the path of the member that tells which. */
  readonly familyTag?: string | undefined;
  /** The sum of a counter over the CPUs. */
  readonly isSum?: boolean;
  /** For an age, the present time, which a rank lacks so that it stays the same. */
  readonly origin?: () => bigint;
  /** The rank of a word in an expression. Undefined if the word is no such value. */
  literal(word: Word): Rank | undefined;
  /** The lowest and highest rank within a network such as `10.0.0.0/8`. */
  network?(text: string): readonly [Rank, Rank] | undefined;
  /** For a prefix, a test of whether it covers an address. */
  covers?(text: string): Reader<boolean> | undefined;
  /** For an address in a trie's key: the key's prefix length that some input implies. */
  keyBits?(input: unknown): number | undefined;
  /** Why a key that was made of some input does not read as that, since another member contradicts it. */
  whyNotHeld?(input: unknown, data: DataView, at: number): string | undefined;
  /** Turns what `read` gives into input for the encoder of plain values. */
  toPlain(input: unknown, path: string): unknown;
}

export function exactRank(value: bigint): number | bigint {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : value;
}

export function bytesAt(data: DataView, at: number, length: number): Buffer {
  return Buffer.from(data.buffer, data.byteOffset + at, length);
}

/** The writers of a scalar that has no faster ones. */
export function printing(
  read: Reader<Value>,
  type = "string",
): Pick<Scalar, "read" | "type" | "json" | "cell"> {
  return {
    read,
    type,
    json: (out, data, at) => out.text(compactJson(read(data, at))),
    cell: (out, data, at) => out.text(cellText(read(data, at))),
  };
}

/** A value on one line, for people. */
export function cellText(value: Value): string {
  if (typeof value === "string")
    return /[^ -~]/.test(value) ? printable(value).replaceAll("\t", "\\x09") : value;
  if (typeof value !== "object") return String(value);
  if (Array.isArray(value)) return `[${value.map(cellText).join(",")}]`;
  const members = Object.entries(value).map(([name, it]) => `${cellText(name)}=${cellText(it)}`);
  return `{${members.join(",")}}`;
}

function compactJson(value: Value): string {
  if (Object.is(value, -0)) return "-0";
  if (typeof value !== "object")
    return typeof value === "bigint" ? String(value) : JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(compactJson).join(",")}]`;
  const members = Object.entries(value).map(
    ([name, it]) => `${JSON.stringify(name)}:${compactJson(it)}`,
  );
  return `{${members.join(",")}}`;
}
