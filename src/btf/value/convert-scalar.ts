// The steps that carry one number from a type to another.

import { copyBytes } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { integerReader, writeBits } from "./bits";
import { isBigEndian } from "./guess";
import type { FloatShape, IntegerShape } from "./shape";

/** Writes into bytes that are zero. It throws a FormatError that names the member if a value does not fit. */
export type Converter = (from: DataView, fromAt: number, to: DataView, toAt: number) => void;

export function copyConverter(size: number): Converter {
  return (from, fromAt, to, toAt) => copyBytes(from, fromAt, to, toAt, size);
}

/** The new numbers of the enumerators that have kept their names, by their old numbers. */
export function renumbering(from: IntegerShape, to: IntegerShape): Map<bigint, bigint> {
  const values = new Map(to.enumerators.map(({ name, value }) => [name, value]));
  const pairs = from.enumerators.map(({ name, value }): [bigint, bigint] => [
    value,
    values.get(name) ?? value,
  ]);
  return new Map(pairs.filter(([old, now]) => old !== now));
}

export function convertInteger(
  from: IntegerShape,
  to: IntegerShape,
  renumbered: ReadonlyMap<bigint, bigint>,
  path: string,
): Converter {
  const read = integerReader(from);
  const wrap = to.signed ? BigInt.asIntN : BigInt.asUintN;
  const [swapsFrom, swapsTo] = [isBigEndian(from), isBigEndian(to)];
  return (source, fromAt, target, toAt) => {
    const stored = BigInt(read(source, fromAt));
    const value = swapsFrom ? swapped(stored, from.size) : (renumbered.get(stored) ?? stored);
    if (wrap(to.bits, value) !== value) {
      throw new FormatError(
        `${path}: ${value} does not fit in ${to.bits} ${to.signed ? "signed" : "unsigned"} bits`,
      );
    }
    writeBits(to, target, toAt, swapsTo ? swapped(value, to.size) : value);
  };
}

function swapped(value: bigint, size: number): bigint {
  let result = 0n;
  for (let i = 0n; i < size; i++) result = (result << 8n) | ((value >> (8n * i)) & 0xffn);
  return result;
}

/** From a float to a double, or the other way. */
export function resizeFloat({ size }: FloatShape, path: string): Converter {
  if (size === 4)
    return (from, fromAt, to, toAt) => to.setFloat64(toAt, from.getFloat32(fromAt, true), true);
  return (from, fromAt, to, toAt) => {
    const value = from.getFloat64(fromAt, true);
    if (Number.isFinite(value) && !Number.isFinite(Math.fround(value))) {
      throw new FormatError(`${path}: ${value} does not fit in a float`);
    }
    to.setFloat32(toAt, value, true);
  };
}
