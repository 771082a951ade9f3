import { firstFault, type Schema } from "../../base/stored-json";
import { damaged } from "./archive";

const BIG = "$bigint";

/** JSON's numbers are exact only to 53 bits, so a bigint is `{"$bigint":"123"}`. */
export function encodeJson(value: unknown): Buffer {
  const text = JSON.stringify(value, (_, it) => (typeof it === "bigint" ? { [BIG]: `${it}` } : it));
  return Buffer.from(`${text}\n`);
}

export function decodeJson<T>(bytes: Buffer, name: string, form: Schema): T {
  let value: unknown;
  try {
    value = JSON.parse(bytes.toString(), (_, it) =>
      typeof it?.[BIG] === "string" ? parseBig(it[BIG]) : it,
    );
  } catch {
    throw damaged(`${name} is not JSON`);
  }
  const fault = firstFault(form, value);
  if (fault !== undefined) throw damaged(`${name} has a wrong value at ${fault || "its top"}`);
  return value as T;
}

function parseBig(digits: string): bigint | null {
  return /^-?\d{1,40}$/.test(digits) ? BigInt(digits) : null;
}
