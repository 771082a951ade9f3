import { FormatError } from "./errors";

/** The same memory, with Buffer's methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The UTF-8 text from `start` to the next NUL, or to `limit` if there is none before it. */
export function readCString(bytes: Buffer, start = 0, limit = bytes.length): string {
  const nul = bytes.indexOf(0, start);
  return bytes.toString("utf8", start, nul < 0 ? limit : Math.min(nul, limit));
}

export function cString(text: string | Buffer): Buffer {
  if (text.includes("\0")) throw new FormatError(`${JSON.stringify(`${text}`)} has a NUL in it`);
  return typeof text === "string" ? Buffer.from(`${text}\0`) : Buffer.concat([text, Buffer.of(0)]);
}

export function u32Bytes(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value >>> 0);
  return bytes;
}

/** An array of 64-bit numbers, as the kernel reads one. */
export function u64Bytes(values: readonly (number | bigint)[]): Buffer {
  return Buffer.from(BigUint64Array.from(values, BigInt).buffer);
}

export function roundUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

/** For the few bytes of a key or a member, a loop is several times as fast as a call into Node. */
export function copyBytes(
  from: DataView,
  fromAt: number,
  to: DataView,
  toAt: number,
  size: number,
): void {
  let i = 0;
  for (; i + 4 <= size; i += 4) to.setInt32(toAt + i, from.getInt32(fromAt + i, true), true);
  for (; i < size; i++) to.setUint8(toAt + i, from.getUint8(fromAt + i));
}

export function sameBytes(
  a: DataView,
  aAt: number,
  b: DataView,
  bAt: number,
  size: number,
): boolean {
  let i = 0;
  for (; i + 4 <= size; i += 4)
    if (a.getInt32(aAt + i, true) !== b.getInt32(bAt + i, true)) return false;
  for (; i < size; i++) if (a.getUint8(aAt + i) !== b.getUint8(bAt + i)) return false;
  return true;
}
