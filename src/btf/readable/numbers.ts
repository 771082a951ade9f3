import { once } from "../../base/records";
import { parseAddress } from "../../text/address";
import { writeUnsigned, writeUnsigned64 } from "../../text/digits";
import { durationText, parseDuration } from "../../text/duration";
import type { Word } from "../../text/expression";
import { someOf } from "../../text/printable";
import type { Field } from "../../text/template";
import {
  bigintReader,
  enumeratorNames,
  integerReader,
  numberReader,
  type Reader,
} from "../value/bits";
import { shapeEncoder, Verbatim } from "../value/encode";
import { decimalField, shortestFloat } from "../value/format-scalar";
import { type FloatShape, type IntegerShape, type Shape, unsignedShape } from "../value/shape";
import { exactRank, printing, type Scalar } from "./scalar";

const INTEGER = /^(-?)(0x[\da-f]{1,64}|0b[01]{1,256}|\d{1,80})$/i;
const FLOAT = /^-?(\d+\.?\d*(e-?\d+)?|Infinity)$/i;
/** A 64-bit integer whose upper word is below this fits in a number. */
const SAFE_UPPER_WORD = 2 ** 21;

function integerLiteral({ text }: Word): number | bigint | undefined {
  const [, sign, digits] = INTEGER.exec(text) ?? [];
  return digits === undefined ? undefined : exactRank(sign ? -BigInt(digits) : BigInt(digits));
}

const NUMBER = {
  expects: "an integer",
  literal: integerLiteral,
  toPlain: (input: unknown): unknown => input,
};

function integerRank(shape: IntegerShape): Reader<number | bigint> {
  if (shape.bits <= 32) return numberReader(shape);
  const read = bigintReader(shape);
  if (shape.irregular) return (data, at) => exactRank(read(data, at));
  return (data, at) => {
    const upper = data.getUint32(at + 4, true);
    return upper < SAFE_UPPER_WORD
      ? upper * 2 ** 32 + data.getUint32(at, true)
      : exactRank(read(data, at));
  };
}

function ranking(shape: IntegerShape): Pick<Scalar, "rank" | "rankBytes"> {
  return { rank: integerRank(shape), rankBytes: shape.irregular ? undefined : shape.size };
}

/** In TypeScript. */
export function integerType({ meaning, bits, enumerators }: IntegerShape): string {
  if (meaning === "bool") return "boolean";
  return [
    ...enumerators.map(({ name }) => JSON.stringify(name)),
    bits > 32 ? "bigint" : "number",
  ].join(" | ");
}

/** An integer as its type has it: a number, an enumerator, true or false, or a pointer. */
export function integerScalar(shape: IntegerShape, isCounter: boolean): Scalar {
  const read = integerReader(shape);
  if (shape.meaning === "pointer") return hexScalar(shape);
  if (shape.meaning === "enum") return enumScalar(shape);
  if (shape.meaning === "bool") {
    return {
      ...NUMBER,
      ...printing((data, at) => Boolean(read(data, at)), "boolean"),
      expects: "true or false",
      rank: (data, at) => (read(data, at) ? 1 : 0),
      literal: ({ text }) =>
        /^(true|1)$/.test(text) ? 1 : /^(false|0)$/.test(text) ? 0 : undefined,
    };
  }
  const digits = shape.irregular ? printing(read).json : decimalField(shape, shape.signed);
  return {
    ...NUMBER,
    ...ranking(shape),
    read,
    type: integerType(shape),
    json: digits,
    cell: digits,
    isNumber: true,
    isCounter,
  };
}

function enumScalar(shape: IntegerShape): Scalar {
  const read = integerReader(shape);
  const names = enumeratorNames(shape);
  return {
    ...NUMBER,
    ...printing((data, at) => names.get(read(data, at)) ?? read(data, at), integerType(shape)),
    expects: `an integer or one of ${someOf(shape.enumerators.map(({ name }) => name))}`,
    ...ranking(shape),
    literal(word) {
      const named = shape.enumerators.find(({ name }) => name === word.text);
      return named ? exactRank(named.value) : integerLiteral(word);
    },
  };
}

export function hexScalar(shape: IntegerShape): Scalar {
  const bits: IntegerShape = { ...shape, signed: false, meaning: "number" };
  const [read, encode] = [integerReader(bits), bytesMaker(bits)];
  return {
    ...NUMBER,
    ...printing((data, at) => `0x${read(data, at).toString(16)}`),
    ...ranking(bits),
    toPlain: (input, path) => (shape.irregular ? input : new Verbatim(encode(input, path))),
  };
}

/** The number in the first `size` bytes, which is 2, 4 or 8. */
export function bigEndianScalar(size: number): Scalar {
  const encode = bytesMaker(unsignedShape(size));
  const narrow: Reader<number> =
    size === 2 ? (data, at) => data.getUint16(at) : (data, at) => data.getUint32(at);
  const digits: Field =
    size === 8
      ? (out, data, at) => writeUnsigned64(out, data.getInt32(at), data.getInt32(at + 4))
      : (out, data, at) => writeUnsigned(out, narrow(data, at) | 0);
  return {
    ...NUMBER,
    read: size === 8 ? (data, at) => data.getBigUint64(at) : narrow,
    rank: size === 8 ? (data, at) => exactRank(data.getBigUint64(at)) : narrow,
    rankBytes: size,
    type: size === 8 ? "bigint" : "number",
    json: digits,
    cell: digits,
    isNumber: true,
    toPlain(input, path) {
      const isInNetworkOrder = typeof input === "string" && parseAddress(input);
      return isInNetworkOrder ? input : new Verbatim(encode(input, path).reverse());
    },
  };
}

export function floatScalar({ size }: FloatShape): Scalar {
  const rank: Reader<number> =
    size === 4
      ? (data, at) => shortestFloat(data.getFloat32(at, true))
      : (data, at) => data.getFloat64(at, true);
  return {
    ...NUMBER,
    ...printing(
      (data, at) => (Number.isFinite(rank(data, at)) ? rank(data, at) : String(rank(data, at))),
      'number | "NaN" | "Infinity" | "-Infinity"',
    ),
    expects: "a number",
    rank,
    isNumber: true,
    literal: ({ text }) => (FLOAT.test(text) ? Number(text) : undefined),
  };
}

/** An integer that is known to count. */
export function countScalar(shape: IntegerShape): Scalar {
  const { bits, signed } = shape;
  const [least, end] = signed ? [-(2 ** (bits - 1)), 2 ** (bits - 1)] : [0, 2 ** bits];
  const wrap = signed ? BigInt.asIntN : BigInt.asUintN;
  return {
    ...integerScalar(shape, true),
    wrapSum: (sum) => (sum >= least && sum < end ? sum : exactRank(wrap(bits, BigInt(sum)))),
  };
}

/** A counter, added up over slots that lie `stride` apart. */
export function sumScalar(counter: Scalar, slots: number, stride: number): Scalar {
  const total: Reader<number | bigint> = (data, at) => {
    let sum: number | bigint = 0;
    for (let slot = 0; slot < slots; slot++) {
      const part = counter.rank(data, at + slot * stride);
      const quick: number =
        typeof sum === "number" && typeof part === "number" ? sum + part : Number.NaN;
      sum = Number.isSafeInteger(quick) ? quick : exactRank(BigInt(sum) + BigInt(part));
    }
    return sum;
  };
  const rank: Reader<number | bigint> = (data, at) => {
    const sum = total(data, at);
    return counter.wrapSum?.(sum) ?? sum;
  };
  return {
    ...counter,
    ...printing(rank, "bigint"),
    read: (data, at) => BigInt(rank(data, at)),
    rank,
    rankBytes: undefined,
    isSum: true,
    isDoubtful: (data, at) => rank(data, at) !== total(data, at),
  };
}

/** The age of a time of `bpf_ktime_get_ns`, whose clock is also that of Node's `hrtime`. */
export function ageScalar(): Scalar {
  const now = process.hrtime.bigint;
  return {
    ...printing((data, at) => {
      const time = data.getBigUint64(at, true);
      return time === 0n ? "never" : durationText(now() - time);
    }),
    expects: "an age such as 90s or 5m",
    rank: (data, at) => -data.getBigUint64(at, true),
    origin: now,
    literal: ({ text }) => parseDuration(text),
    toPlain(input) {
      const age = typeof input === "string" ? parseDuration(input) : undefined;
      if (age !== undefined) return now() - age;
      return input === "never" ? 0 : input;
    },
  };
}

/** Gives the bytes that the encoder of plain values makes of some input. */
export function bytesMaker(shape: Shape): (input: unknown, path: string) => Buffer {
  const encoder = once(() => shapeEncoder(shape));
  return (input, path) => {
    const bytes = Buffer.allocUnsafe(shape.size).fill(0);
    encoder()(input, bytes, path);
    return bytes;
  };
}
