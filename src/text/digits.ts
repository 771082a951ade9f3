import type { ByteWriter } from "./byte-writer";

const LONGEST_NUMBER = 24;
const MINUS = 0x2d;
const TWO_TO_32 = 2 ** 32;

/** The four characters of each number below 10,000, as they lie in memory. */
const QUADS = new Uint32Array(10_000);
for (let pair = 0; pair < 100; pair++)
  QUADS[pair] = 0x3030 + ((pair % 10) << 8) + ((pair / 10) | 0);
for (let n = 9_999; n >= 0; n--) {
  QUADS[n] = ((QUADS[(n / 100) | 0] as number) & 0xffff) | ((QUADS[n % 100] as number) << 16);
}

function putLeading(view: DataView, at: number, value: number): number {
  const count = value < 100 ? (value < 10 ? 1 : 2) : value < 1000 ? 3 : 4;
  view.setUint32(at, (QUADS[value] as number) >>> (32 - 8 * count), true);
  return at + count;
}

function putFour(view: DataView, at: number, value: number): number {
  view.setUint32(at, QUADS[value] as number, true);
  return at + 4;
}

function putUpToEight(view: DataView, at: number, value: number): number {
  if (value < 10_000) return putLeading(view, at, value);
  const high = (value / 10_000) | 0;
  return putFour(view, putLeading(view, at, high), value - high * 10_000);
}

/** Writes an integer in decimal, without making a string. It must be exact as a double. */
export function writeDecimal(out: ByteWriter, value: number): void {
  out.reserve(LONGEST_NUMBER);
  const { view } = out;
  let at = out.length;
  if (value < 0) view.setUint8(at++, MINUS);
  const magnitude = Math.abs(value);
  if (magnitude < 1e8) {
    out.length = putUpToEight(view, at, magnitude | 0);
    return;
  }
  const high = Math.floor(magnitude / 1e8);
  const low = (magnitude - high * 1e8) | 0;
  const middle = (low / 10_000) | 0;
  at = putFour(view, putUpToEight(view, at, high | 0), middle);
  out.length = putFour(view, at, low - middle * 10_000);
}

/** Writes `high * 2^32 + low`, without making a bigint. `high` may be negative. */
export function writeDecimal64(out: ByteWriter, high: number, low: number): void {
  if (Math.abs(high) < 2 ** 20) {
    writeDecimal(out, high * TWO_TO_32 + low);
    return;
  }
  const sign = high < 0 ? -1 : 1;
  // Long division by 10,000 leaves a quotient that a double holds exactly.
  const upper = high < 0 ? -high - 1 : high;
  const lower = high < 0 ? TWO_TO_32 - low : low;
  const upperQuotient = Math.floor(upper / 10_000);
  const rest = (upper - upperQuotient * 10_000) * TWO_TO_32 + lower;
  const lowerQuotient = Math.floor(rest / 10_000);
  writeDecimal(out, sign * (upperQuotient * TWO_TO_32 + lowerQuotient));
  out.length = putFour(out.view, out.length, (rest - lowerQuotient * 10_000) | 0);
}
