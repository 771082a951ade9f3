import type { IntegerShape } from "./shape";

export type Reader<T> = (data: DataView, at: number) => T;

function readSpan({ size }: IntegerShape, data: DataView, at: number): bigint {
  let span = 0n;
  for (let i = size - 1; i >= 0; i--) span = (span << 8n) | BigInt(data.getUint8(at + i));
  return span;
}

/** An integer's bits, as an unsigned number. */
export function readBits(shape: IntegerShape, data: DataView, at: number): bigint {
  return BigInt.asUintN(shape.bits, readSpan(shape, data, at) >> BigInt(shape.bitOffset));
}

type BitsWriter = (data: DataView, at: number, value: number | bigint) => void;

/** `writeBits` for one shape, and for values that fit it. */
export function bitsWriter(shape: IntegerShape): BitsWriter {
  switch (shape.bitOffset === 0 && shape.bits) {
    case 8:
      return (data, at, value) => data.setUint8(at, Number(value));
    case 16:
      return (data, at, value) => data.setUint16(at, Number(value), true);
    case 32:
      return (data, at, value) => data.setUint32(at, Number(value), true);
    case 64:
      return (data, at, value) => data.setBigUint64(at, BigInt(value), true);
    default:
      return (data, at, value) => writeBits(shape, data, at, BigInt(value));
  }
}

/** Stores the low bits of `value`, and leaves the neighbours of a bitfield as they are. */
export function writeBits(shape: IntegerShape, data: DataView, at: number, value: bigint): void {
  const change = readBits(shape, data, at) ^ BigInt.asUintN(shape.bits, value);
  let span = readSpan(shape, data, at) ^ (change << BigInt(shape.bitOffset));
  for (let i = 0; i < shape.size; i++, span >>= 8n) data.setUint8(at + i, Number(span & 0xffn));
}

/** Reads an integer of at most 32 bits. */
export function numberReader(shape: IntegerShape, signed = shape.signed): Reader<number> {
  const { bits, bitOffset, size } = shape;
  if (bitOffset === 0 && bits === 32) {
    return signed ? (data, at) => data.getInt32(at, true) : (data, at) => data.getUint32(at, true);
  }
  if (bitOffset === 0 && bits === 16) {
    return signed ? (data, at) => data.getInt16(at, true) : (data, at) => data.getUint16(at, true);
  }
  const first = bitOffset >> 3;
  const scale = 2 ** -(bitOffset & 7);
  const spare = 32 - bits;
  return (data, at) => {
    let span = 0;
    for (let i = size - 1; i >= first; i--) span = span * 256 + data.getUint8(at + i);
    const top = (span * scale) << spare;
    return signed ? top >> spare : top >>> spare;
  };
}

export function bigintReader(shape: IntegerShape, signed = shape.signed): Reader<bigint> {
  if (shape.bitOffset === 0 && shape.bits === 64) {
    return signed
      ? (data, at) => data.getBigInt64(at, true)
      : (data, at) => data.getBigUint64(at, true);
  }
  return signed
    ? (data, at) => BigInt.asIntN(shape.bits, readBits(shape, data, at))
    : (data, at) => readBits(shape, data, at);
}

/** Reads a number up to 32 bits, and a bigint beyond. */
export function integerReader(shape: IntegerShape): Reader<number | bigint> {
  return shape.bits <= 32 ? numberReader(shape) : bigintReader(shape);
}

/** The first name of each value, keyed as `integerReader` gives it. */
export function enumeratorNames({ enumerators, bits }: IntegerShape): Map<number | bigint, string> {
  return new Map(
    enumerators.toReversed().map(({ name, value }) => [bits <= 32 ? Number(value) : value, name]),
  );
}
