import { storeAddress } from "../../native-shims/memory";
import { readCString, viewOf } from "../base/bytes";
import { FormatError } from "../base/errors";
import type { Field, FieldKind, Layout } from "../uapi/layout";

type Output<K extends FieldKind> = K extends "u64" | "i64"
  ? bigint
  : K extends "text"
    ? string
    : K extends "bytes"
      ? Buffer
      : number;

/** A buffer given for a 64-bit field stands for its address. */
type Input<K extends FieldKind> = K extends "u64" | "i64"
  ? bigint | number | Uint8Array
  : K extends "bytes"
    ? Uint8Array
    : Output<K>;

export type Struct<L extends Layout> = { [N in keyof L["fields"]]: Output<L["fields"][N][0]> };

/** Fields left out are zero. */
export type StructInput<L extends Layout> = {
  -readonly [N in keyof L["fields"]]?: Input<L["fields"][N][0]> | undefined;
};

export function encodeStruct<L extends Layout>(layout: L, values: StructInput<L>): Buffer {
  // From Node's pool: a buffer of its own would cost more than most system calls.
  const bytes = Buffer.allocUnsafe(layout.size).fill(0);
  updateStruct(layout, bytes, values);
  return bytes;
}

export function updateStruct<L extends Layout>(
  layout: L,
  bytes: Buffer,
  values: StructInput<L>,
): void {
  for (const name in values) {
    const value = values[name];
    if (value === undefined) continue;
    const field = layout.fields[name] as Field;
    if (typeof value === "number") requireFit(name, value, field);
    write(bytes, field, value);
  }
}

export function decodeStruct<L extends Layout>(layout: L, bytes: Buffer): Struct<L> {
  const values: Record<string, unknown> = {};
  for (const name in layout.fields) values[name] = read(bytes, layout.fields[name] as Field);
  return values as Struct<L>;
}

/** Fields that are decoded when they are read, from whatever `bytes` holds then. */
export function liveStruct<L extends Layout>(layout: L, bytes: Buffer): Struct<L> {
  const words = new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
  const values = {};
  for (const name in layout.fields) {
    const field = layout.fields[name] as Field;
    const word = field[1] / 4;
    const get = field[0] === "u32" ? () => words[word] : () => read(bytes, field);
    Object.defineProperty(values, name, { get, enumerable: true });
  }
  return values as Struct<L>;
}

export function readField<L extends Layout, N extends keyof L["fields"] & string>(
  layout: L,
  bytes: Buffer,
  name: N,
): Struct<L>[N] {
  return read(bytes, layout.fields[name] as Field) as Struct<L>[N];
}

/** A negative number stands for its two's complement, as an fd of -1 does. */
function requireFit(name: string, value: number, [kind, , size]: Field): void {
  const bits = kind === "bits" ? size : 8 * size;
  if (Number.isInteger(value) && Math.abs(value) < 2 ** bits) return;
  throw new FormatError(`${name} must be a whole number of ${bits} bits, not ${value}`);
}

function write(bytes: Buffer, field: Field, value: number | bigint | string | Uint8Array): void {
  const [kind, offset, size] = field;
  if (typeof value === "string") {
    // The kernel wants a NUL within the field, so a long name is cut.
    bytes.write(value, offset, size - 1);
  } else if (typeof value === "object") {
    if (kind === "bytes") bytes.set(value.subarray(0, size), offset);
    else storeAddress(bytes, offset, value);
  } else if (kind === "bits") {
    bytes[offset >> 3] = bytes.readUInt8(offset >> 3) | (Number(value) << (offset & 7));
  } else if (size === 8) {
    viewOf(bytes).setBigUint64(offset, BigInt(value), true);
  } else {
    for (let i = 0; i < size; i++) bytes[offset + i] = Number(value) >> (8 * i);
  }
}

function read(bytes: Buffer, field: Field): number | bigint | string | Buffer {
  const [kind, offset, size] = field;
  switch (kind) {
    case "u32":
      return bytes.readUInt32LE(offset);
    case "u64":
      return bytes.readBigUInt64LE(offset);
    case "u8":
    case "u16":
      return bytes.readUIntLE(offset, size);
    case "i8":
    case "i16":
    case "i32":
      return bytes.readIntLE(offset, size);
    case "i64":
      return bytes.readBigInt64LE(offset);
    case "text":
      return readCString(bytes, offset, offset + size);
    case "bytes":
      return bytes.subarray(offset, offset + size);
    case "bits":
      return ((bytes[offset >> 3] as number) >> (offset & 7)) & (2 ** size - 1);
  }
}
