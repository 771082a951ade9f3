// The JSON of a snapshot, and the check that what is read has the form that the code relies on.

import { printable } from "../../text/printable";
import { damaged } from "./archive";

/**
 * `count` is a whole number, and `big` one of 64 bits. A `word` is the kernel's or tsbpf's own, which
 * is printed as it is; `text` may be anybody's. A list of one form is an array, and a function chooses
 * the form by the value. In an object, a name that ends with `?` may be missing.
 */
export type Form =
  | "count"
  | "big"
  | "flag"
  | "word"
  | "text"
  | "any"
  | readonly [Form]
  | { readonly [name: string]: Form }
  | ((value: unknown) => Form | undefined);

const BIG = "$bigint";

/** JSON's numbers are exact only to 53 bits, so a bigint is `{"$bigint":"123"}`. */
export function encodeJson(value: unknown): Buffer {
  const text = JSON.stringify(value, (_, it) => (typeof it === "bigint" ? { [BIG]: `${it}` } : it));
  return Buffer.from(`${text}\n`);
}

export function decodeJson<T>(bytes: Buffer, name: string, form: Form): T {
  let value: unknown;
  try {
    value = JSON.parse(bytes.toString(), (_, it) =>
      typeof it?.[BIG] === "string" ? parseBig(it[BIG]) : it,
    );
  } catch {
    throw damaged(`${name} is not JSON`);
  }
  const fault = faultIn(value, form);
  if (fault !== undefined) throw damaged(`${name} has a wrong value at ${fault || "its top"}`);
  return value as T;
}

function parseBig(digits: string): bigint | null {
  return /^-?\d{1,40}$/.test(digits) ? BigInt(digits) : null;
}

const SCALARS = {
  count: Number.isSafeInteger,
  big: (it: unknown) => typeof it === "bigint",
  flag: (it: unknown) => typeof it === "boolean",
  word: (it: unknown) => typeof it === "string" && printable(it) === it,
  text: (it: unknown) => typeof it === "string",
  any: (it: unknown) => it !== undefined,
};

/** The path to the first value that does not fit, as jq writes it. */
function faultIn(value: unknown, form: Form | undefined): string | undefined {
  if (form === undefined) return "";
  if (typeof form === "string") return SCALARS[form](value) ? undefined : "";
  if (typeof form === "function") return faultIn(value, form(value));
  if (typeof value !== "object" || value === null || Array.isArray(value) !== Array.isArray(form))
    return "";
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) {
      const fault = faultIn(item, (form as readonly [Form])[0]);
      if (fault !== undefined) return `[${index}]${fault}`;
    }
    return undefined;
  }
  for (const [key, inner] of Object.entries(form)) {
    const name = key.replace("?", "");
    const member = (value as Record<string, unknown>)[name];
    const fault = member === undefined && name !== key ? undefined : faultIn(member, inner);
    if (fault !== undefined) return `.${name}${fault}`;
  }
  return undefined;
}

/** One of these words. */
export function oneOf(...words: string[]): Form {
  return (value) => (words.includes(value as string) ? "word" : undefined);
}

/** The members with these names, all of one form: `members("count", "id uid?")`. */
export function members(form: Form, names: string): Record<string, Form> {
  return Object.fromEntries(names.split(/\s+/).map((name) => [name, form]));
}
