import type { ByteWriter } from "./byte-writer";

const LONGEST_NUMBER = 24;
const MINUS = 0x2d;
const TWO_TO_32 = 2 ** 32;

/** The two characters of each number below 100, as they lie in memory. */
const PAIRS = Uint16Array.from(
  { length: 100 },
  (_, n) => 0x3030 + ((n % 10) << 8) + Math.floor(n / 10),
);

/** The four characters of a number below 10,000. */
function fourDigits(value: number): number {
  const high = (value / 100) | 0;
  return (PAIRS[high] as number) | ((PAIRS[value - 100 * high] as number) << 16);
}

function putLeading(view: DataView, at: number, value: number): number {
  const count = value < 100 ? (value < 10 ? 1 : 2) : value < 1000 ? 3 : 4;
  view.setUint32(at, fourDigits(value) >>> (32 - 8 * count), true);
  return at + count;
}

function putFour(view: DataView, at: number, value: number): number {
  view.setUint32(at, fourDigits(value), true);
  return at + 4;
}

function putUpToEight(view: DataView, at: number, value: number): number {
  if (value < 10_000) return putLeading(view, at, value);
  const high = (value / 10_000) | 0;
  return putFour(view, putLeading(view, at, high), value - high * 10_000);
}

function putEight(view: DataView, at: number, value: number): number {
  const high = (value / 10_000) | 0;
  return putFour(view, putFour(view, at, high), value - high * 10_000);
}

// Words are passed as signed 32-bit integers, which V8 does not have to box.

/** Writes a 32-bit word as an unsigned decimal number, without making a string. */
export function writeUnsigned(out: ByteWriter, word: number): void {
  out.reserve(LONGEST_NUMBER);
  const { view, length } = out;
  const high = ((word >>> 0) / 1e8) >>> 0;
  const low = (word - Math.imul(high, 1e8)) | 0;
  out.length =
    high === 0
      ? putUpToEight(view, length, low)
      : putEight(view, putLeading(view, length, high), low);
}

/** The same for two words, without making a bigint. */
export function writeUnsigned64(out: ByteWriter, high: number, low: number): void {
  if (high === 0) {
    writeUnsigned(out, low);
    return;
  }
  out.reserve(LONGEST_NUMBER);
  const { view, length } = out;
  // Long division by 10,000 leaves a quotient that a double holds exactly.
  const upper = ((high >>> 0) / 10_000) >>> 0;
  const rest = ((high >>> 0) - upper * 10_000) * TWO_TO_32 + (low >>> 0);
  const lower = Math.floor(rest / 10_000);
  const quotient = upper * TWO_TO_32 + lower;
  const top = (quotient / 1e8) | 0;
  const middle = (quotient - top * 1e8) | 0;
  const at =
    top === 0
      ? putUpToEight(view, length, middle)
      : putEight(view, putUpToEight(view, length, top), middle);
  out.length = putFour(view, at, (rest - lower * 10_000) | 0);
}

/** Two words as a signed number. For a single one, `high` is `low >> 31`. */
export function writeSigned64(out: ByteWriter, high: number, low: number): void {
  if (high >= 0) {
    writeUnsigned64(out, high, low);
    return;
  }
  out.reserve(1);
  out.buffer[out.length++] = MINUS;
  writeUnsigned64(out, (low === 0 ? -high : ~high) | 0, -low | 0);
}

/** Each byte's digits and a comma, as they lie in memory. */
const LISTED_BYTES = Uint32Array.from({ length: 256 }, (_, n) =>
  Buffer.from(`${n},  `).readUInt32LE(),
);

/** `1,20,255`, for one byte or more. */
export function writeByteList(out: ByteWriter, data: DataView, at: number, count: number): void {
  out.reserve(4 * count);
  const { view } = out;
  let { length } = out;
  for (let i = 0; i < count; i++) {
    const byte = data.getUint8(at + i);
    view.setUint32(length, LISTED_BYTES[byte] as number, true);
    length += byte < 10 ? 2 : byte < 100 ? 3 : 4;
  }
  out.length = length - 1;
}
