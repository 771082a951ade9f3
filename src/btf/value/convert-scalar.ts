// The steps that carry one number from a type to another.

import { copyBytes } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { groupBy } from "../../base/records";
import { bigintReader, bitsWriter } from "./bits";
import { isBigEndian } from "./guess";
import type { FloatShape, IntegerShape } from "./shape";

/** A value has no equal in the new type. */
export class MisfitError extends FormatError {
  constructor(
    readonly member: string,
    message: string,
    /** Whether `Consent` can take the loss: not that of a whole value, nor of a key's value. */
    readonly isDiscardable = member.startsWith("value."),
  ) {
    super(message);
  }
}

/** Writes into bytes that are zero. It throws a MisfitError if a value has no equal. */
export type Converter = (from: DataView, fromAt: number, to: DataView, toAt: number) => void;

export function copyConverter(size: number): Converter {
  return (from, fromAt, to, toAt) => copyBytes(from, fromAt, to, toAt, size);
}

export function keepsEnumerators(from: IntegerShape, to: IntegerShape): boolean {
  const values = new Map(to.enumerators.map(({ name, value }) => [name, value]));
  return from.enumerators.every(({ name, value }) => values.get(name) === value);
}

/** By name, and only by name: a number means nothing once the enumerators have changed. */
export function convertEnum(from: IntegerShape, to: IntegerShape, path: string): Converter {
  const values = new Map(to.enumerators.map(({ name, value }) => [name, value]));
  const outcomes = new Map<bigint, bigint | string>();
  // Where neither type names zero, it is the empty set of flags in both.
  if (!to.enumerators.some(({ value }) => value === 0n)) outcomes.set(0n, 0n);
  for (const [value, aliases] of groupBy(from.enumerators, (it) => it.value)) {
    const names = aliases.map(({ name }) => name);
    const [now, ...others] = new Set(names.map((name) => values.get(name)));
    const why =
      others.length > 0
        ? `${value} was ${names.join(" and ")}, which are no longer the same`
        : `the enumerator ${names[0]} is gone`;
    outcomes.set(value, others.length === 0 && now !== undefined ? now : why);
  }
  const read = bigintReader(from);
  const write = integerWriter(to, path);
  return (source, fromAt, target, toAt) => {
    const stored = read(source, fromAt);
    const outcome =
      outcomes.get(stored) ?? `${stored} is no single enumerator, and the enumerators have changed`;
    if (typeof outcome === "string") throw new MisfitError(path, `${path}: ${outcome}`);
    write(target, toAt, outcome);
  };
}

export function convertInteger(from: IntegerShape, to: IntegerShape, path: string): Converter {
  const read = bigintReader(from);
  const write = integerWriter(to, path);
  const swaps = isBigEndian(from);
  return (source, fromAt, target, toAt) => {
    const stored = read(source, fromAt);
    write(target, toAt, swaps ? swapped(stored, from.size) : stored);
  };
}

function integerWriter(
  to: IntegerShape,
  path: string,
): (target: DataView, at: number, value: bigint) => void {
  const wrap = to.signed ? BigInt.asIntN : BigInt.asUintN;
  const isBool = to.meaning === "bool";
  const room = isBool ? "a bool" : `${to.bits} ${to.signed ? "signed" : "unsigned"} bits`;
  const [swaps, write] = [isBigEndian(to), bitsWriter(to)];
  return (target, at, value) => {
    if (wrap(isBool ? 1 : to.bits, value) !== value)
      throw new MisfitError(path, `${path}: ${value} does not fit in ${room}`);
    write(target, at, swaps ? swapped(value, to.size) : value);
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
    if (!Object.is(Math.fround(value), value))
      throw new MisfitError(path, `${path}: ${value} does not fit in a float`);
    to.setFloat32(toAt, value, true);
  };
}
