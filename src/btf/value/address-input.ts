import { u32Bytes } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { ADDRESS_NAMES, type Address, isAddressFamily, parseAddress } from "../../text/address";
import { quoteInput } from "../../text/json-input";
import { guessFormat, holdsWholeBytes, startsWithPrefixLength } from "./guess";
import type { Shape } from "./shape";
import { bytesOfText } from "./text";

/**
 * The bytes of an address that is given for a member, in network order. Undefined if the input is
 * no address of the member's size, or if the member holds text and has room for it.
 */
export function addressBytes(shape: Shape, input: unknown, path: string): Buffer | undefined {
  if (typeof input !== "string" || !holdsWholeBytes(shape)) return undefined;
  const name =
    path
      .replace(/\[\d+\]/g, "")
      .split(".")
      .at(-1) ?? "";
  const format = guessFormat(shape, name);
  if ((format === "text" || format === "strings") && input.length <= shape.size) return undefined;
  const address = parseAddress(input);
  const bytes =
    address &&
    (address.prefixLength !== undefined || startsWithPrefixLength(shape)
      ? prefixBytes(address)
      : address.bytes);
  if (bytes?.length === shape.size) return bytes;
  // As text, a mistyped address would fill an array of bytes without a word.
  const isRawText = /[^ -~]/.test(input) && bytesOfText(input).length === shape.size;
  if (shape.kind === "array" && isAddressFamily(format) && !(shape.isText && isRawText)) {
    throw new FormatError(`${path}: expected ${ADDRESS_NAMES[format]}, got ${quoteInput(input)}`);
  }
  return undefined;
}

/** The key of an LPM trie. An address alone is the longest prefix. */
export function prefixBytes({ bytes, prefixLength = 8 * bytes.length }: Address): Buffer {
  return Buffer.concat([u32Bytes(prefixLength), bytes]);
}
