import { writeSigned64, writeUnsigned, writeUnsigned64 } from "../../text/digits";
import { described, type Field, Fragment } from "../../text/template";
import type { TypeId } from "../types";
import { enumeratorNames, integerReader, numberReader, readBits } from "./bits";
import type { FloatShape, IntegerShape } from "./shape";

export interface FormatOptions {
  /** bpftool's flavour without `-j`: bare hexadecimal for bitfields, and pointers as strings. */
  readonly plain?: boolean;
  /** Gives a string to show for a pointer to the type `target`, or undefined for its address. */
  readonly pointer?: (target: TypeId, address: bigint) => string | undefined;
}

const TRUE = new Fragment("true");
const FALSE = new Fragment("false");
const FLOAT_DIGITS = 9;

export function isPrintableAscii(code: number): boolean {
  return code >= 0x20 && code < 0x7f;
}

export function integerField(shape: IntegerShape, options: FormatOptions): Field {
  if (shape.irregular) return bitPatternField(shape, options);
  switch (shape.meaning) {
    case "bool":
      return (out, data, at) => (data.getUint8(at) ? TRUE : FALSE).write(out);
    case "char":
      return (out, data, at) => out.text(characterText(data.getUint8(at), options));
    case "enum":
      return enumField(shape);
    case "pointer":
      return pointerField(shape, options);
    default:
      return decimalField(shape, shape.signed);
  }
}

export function decimalField(shape: IntegerShape, signed: boolean): Field {
  const form = signed ? "signed" : "unsigned";
  return described(decimalWriter(shape, signed), (place) => [
    { form, size: shape.bits / 8, place },
  ]);
}

function decimalWriter(shape: IntegerShape, signed: boolean): Field {
  if (shape.bits === 64) {
    const write = signed ? writeSigned64 : writeUnsigned64;
    return (out, data, at) => write(out, data.getInt32(at + 4, true), data.getInt32(at, true));
  }
  if (signed) {
    const read = numberReader(shape, true);
    return (out, data, at) => {
      const value = read(data, at);
      writeSigned64(out, value >> 31, value);
    };
  }
  if (shape.bits === 32) return (out, data, at) => writeUnsigned(out, data.getInt32(at, true));
  if (shape.bits === 16) return (out, data, at) => writeUnsigned(out, data.getUint16(at, true));
  return (out, data, at) => writeUnsigned(out, data.getUint8(at));
}

function bitPatternField(shape: IntegerShape, { plain }: FormatOptions): Field {
  const quote = plain ? "" : '"';
  const read = integerReader({ ...shape, signed: false });
  return (out, data, at) => out.text(`${quote}0x${read(data, at).toString(16)}${quote}`);
}

function characterText(code: number, { plain }: FormatOptions): string {
  if (isPrintableAscii(code)) return JSON.stringify(String.fromCharCode(code));
  return plain ? `0x${code.toString(16)}` : `"\\u${code.toString(16).padStart(4, "0")}"`;
}

function enumField(shape: IntegerShape): Field {
  const read = integerReader(shape);
  const names = new Map<number | bigint, Fragment>();
  for (const [value, name] of enumeratorNames(shape)) {
    names.set(value, new Fragment(JSON.stringify(name)));
  }
  // bpftool shows a nameless value with a sign. Only for a narrow enum is that plainly wrong.
  const nameless = decimalField(shape, shape.signed || shape.bits >= 32);
  return (out, data, at) => {
    const name = names.get(read(data, at));
    if (name) name.write(out);
    else nameless(out, data, at);
  };
}

function pointerField(shape: IntegerShape, { plain, pointer }: FormatOptions): Field {
  const decimal = decimalField(shape, false);
  if (!plain && !pointer) return decimal;
  return (out, data, at) => {
    const address = readBits(shape, data, at);
    const text = pointer?.(shape.target ?? 0, address);
    if (text !== undefined) out.text(JSON.stringify(text));
    else if (plain) out.text(address === 0n ? '"(nil)"' : `"0x${address.toString(16)}"`);
    else decimal(out, data, at);
  };
}

export function floatField({ size }: FloatShape): Field {
  return (out, data, at) => {
    const value = size === 4 ? data.getFloat32(at, true) : data.getFloat64(at, true);
    if (!Number.isFinite(value)) out.text(`"${value}"`);
    else if (Object.is(value, -0)) out.text("-0");
    else out.text(String(size === 4 ? shortestFloat(value) : value));
  };
}

/** The double with the fewest digits that rounds to this float: 0.1 for 0.10000000149011612. */
export function shortestFloat(value: number): number {
  for (let digits = 1; digits < FLOAT_DIGITS; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return Number(value.toPrecision(FLOAT_DIGITS));
}
