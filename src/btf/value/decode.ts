import { viewOf } from "../../base/bytes";
import type { Btf } from "../btf";
import type { TypeId } from "../types";
import { enumeratorNames, integerReader } from "./bits";
import {
  type ArrayShape,
  type IntegerShape,
  namedMembers,
  type RecordShape,
  requireRoom,
  type Shape,
  shapeOf,
  strideOf,
} from "./shape";
import { textOfBytes } from "./text";

/**
 * Integers of more than 32 bits and pointers are bigints, enumerators are names, and arrays of
 * `char` are strings. The members of an anonymous struct or union are those of its parent.
 */
export type Value = number | bigint | boolean | string | Value[] | { [member: string]: Value };

/** Reads the value at the start of `bytes`. The result shares no memory with them. */
export type ValueDecoder = (bytes: Uint8Array) => Value;

type Reader = (data: DataView, at: number) => Value;

/**
 * Gives a function from bytes to a value of one type.
 * @throws FormatError if the type has no values, and from the decoder if the bytes are too few.
 * @kernel none
 */
export function valueDecoder(btf: Btf, typeId: TypeId): ValueDecoder {
  const shape = shapeOf(btf, typeId);
  const read = shapeReader(shape);
  return (bytes) => {
    requireRoom(shape, bytes.length);
    return read(viewOf(bytes), 0);
  };
}

export function shapeReader(shape: Shape): Reader {
  switch (shape.kind) {
    case "integer":
      return scalarReader(shape);
    case "float":
      return shape.size === 4
        ? (data, at) => data.getFloat32(at, true)
        : (data, at) => data.getFloat64(at, true);
    case "array":
      return arrayReader(shape);
    default:
      return recordReader(shape);
  }
}

function scalarReader(shape: IntegerShape): Reader {
  const read = integerReader(shape);
  if (shape.meaning === "bool") return (data, at) => Boolean(read(data, at));
  if (shape.meaning !== "enum") return read;
  const names = enumeratorNames(shape);
  return (data, at) => {
    const value = read(data, at);
    return names.get(value) ?? value;
  };
}

function arrayReader(shape: ArrayShape): Reader {
  const { length } = shape;
  if (shape.isText && length > 0) {
    return (data, at) => {
      let used = 0;
      while (used < length && data.getUint8(at + used) !== 0) used++;
      return textOfBytes(Buffer.from(data.buffer, data.byteOffset + at, used));
    };
  }
  const read = shapeReader(shape.element);
  const stride = strideOf(shape);
  return (data, at) => Array.from({ length }, (_, i) => read(data, at + i * stride));
}

function recordReader(shape: RecordShape): Reader {
  return membersReader(namedMembers(shape).map((it) => ({ ...it, read: shapeReader(it.shape) })));
}

export function membersReader(
  members: readonly { name: string; offset: number; read: Reader }[],
): Reader {
  // Copying this defines every member first, so that even one named __proto__ is plain data.
  const blank: Record<string, Value> = Object.fromEntries(members.map(({ name }) => [name, 0]));
  return (data, at) => {
    const record = { ...blank };
    for (const { name, offset, read } of members) record[name] = read(data, at + offset);
    return record;
  };
}
