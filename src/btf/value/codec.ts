import { viewOf } from "../../base/bytes";
import { once } from "../../base/records";
import type { Reader } from "./bits";
import { shapeReader, type Value } from "./decode";
import { shapeEncoder, type ValueEncoder } from "./encode";
import { perLength } from "./record-length";
import { requireRoom, type Shape } from "./shape";

/** Reads and writes the values of one type. */
export interface Codec {
  readonly shape: Shape;
  readonly read: Reader<Value>;
  readonly write: ValueEncoder;
}

export function plainCodec(shape: Shape): Codec {
  const encoder = once(() => shapeEncoder(shape));
  return {
    shape,
    read: shapeReader(shape),
    write: (input, target, path) => encoder()(input, target, path),
  };
}

/** Refuses bytes that are too few. */
export function decodeWhole({ shape, read }: Codec, bytes: Uint8Array): Value {
  requireRoom(shape, bytes.length);
  return read(viewOf(bytes), 0);
}

/** For records of any length. It leaves out what a record lacks, and fills a flexible array. */
export function recordDecoder(
  shape: Shape,
  codecOf: (shape: Shape) => Codec,
): (bytes: Uint8Array) => Value | undefined {
  const codecFor = perLength(shape, (sized) => sized && codecOf(sized));
  return (bytes) => codecFor(bytes.length)?.read(viewOf(bytes), 0);
}
