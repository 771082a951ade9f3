import { ADDRESS_BYTES, ADDRESS_NAMES, isAddressFamily } from "../../text/address";
import {
  byteOrderChoices,
  holdsWholeBytes,
  isBigEndian,
  isSureAddress,
  type ValueFormat,
} from "../value/guess";
import { isRecord, type Shape, unsignedShape } from "../value/shape";
import { addressScalar, hostOrderScalar, wideMacScalar } from "./addresses";
import { ageScalar, bigEndianScalar, countScalar, hexScalar } from "./numbers";
import type { Scalar } from "./scalar";
import { bytesScalar, stringsScalar, textScalar } from "./strings";

/** Undefined if the format does not fit the whole of the type. It may still fit each part. */
export function scalarFor(shape: Shape, format: ValueFormat): Scalar | undefined {
  const { size } = shape;
  if (format === "hex" && shape.kind === "integer") return hexScalar(shape);
  if (shape.kind === "integer" && shape.bits !== 8 * size) return undefined;
  const isWord = shape.kind !== "array" || shape.element.size === 1;
  switch (format) {
    case "raw":
      return shape.kind === "array" && shape.isText && size > 0 ? textScalar(size) : undefined;
    case "text":
      return textScalar(size);
    case "strings":
      return stringsScalar(size);
    case "bytes":
      return bytesScalar(size);
    case "hex":
      return shape.kind === "array" && isWord && [1, 2, 4, 8].includes(size)
        ? hexScalar(unsignedShape(size))
        : undefined;
    case "be":
      return isWord && !isRecord(shape) && [2, 4, 8].includes(size)
        ? bigEndianScalar(size)
        : undefined;
    case "be16":
      return isWord && !isRecord(shape) && size >= 2 ? bigEndianScalar(2) : undefined;
    case "sum":
      return shape.kind === "integer" && holdsWholeBytes(shape) ? countScalar(shape) : undefined;
    case "ipv4_host":
      return size === ADDRESS_BYTES.ipv4 ? hostOrderScalar() : undefined;
    case "ktime":
      return isWord && size === 8 ? ageScalar() : undefined;
    default: {
      // A member with room for either family holds the shorter address in its first bytes.
      const isList =
        shape.kind === "array" &&
        shape.element.size >= ADDRESS_BYTES[format] &&
        size !== ADDRESS_BYTES[format];
      if (format === "mac" && shape.kind === "integer" && size === 8) return wideMacScalar();
      return size >= ADDRESS_BYTES[format] && !isList ? addressScalar(format) : undefined;
    }
  }
}

/** What a reading rests on that only a name has suggested. */
export function withGuess(
  scalar: Scalar,
  shape: Shape,
  name: string,
  format: ValueFormat | undefined,
): Scalar {
  const byteOrders = byteOrderChoices(shape, name, format);
  const other = byteOrders?.[format ? 1 : 0];
  if (other) {
    const what = format ? "IPv4 in network order" : "a number in the host's order";
    const guess = { what, otherwise: other, flipped: scalarFor(shape, other) };
    return { ...scalar, byteOrders, guess };
  }
  if (!isAddressFamily(format) || isSureAddress(shape, name)) return scalar;
  const otherwise = shape.kind !== "integer" ? "bytes" : isBigEndian(shape) ? "be" : "raw";
  return { ...scalar, guess: { what: ADDRESS_NAMES[format], otherwise } };
}
