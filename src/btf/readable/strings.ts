import { isUtf8 } from "node:buffer";
import { parseAddress } from "../../text/address";
import type { Field } from "../../text/template";
import type { Reader } from "../value/bits";
import { mismatch, Verbatim } from "../value/encode";
import { isPrintableAscii } from "../value/format-scalar";
import { bytesShape } from "../value/shape";
import { textOfBytes } from "../value/text";
import { bytesMaker } from "./numbers";
import { bytesAt, cellText, printing, type Scalar } from "./scalar";

/** The longest name of a process. */
const USUAL_TEXT = 15;

/** Text up to a NUL. What is not UTF-8 is shown as its bytes, so that nothing is replaced. */
export function textScalar(size: number): Scalar {
  const textAt: Reader<Buffer> = (data, at) => {
    let length = 0;
    while (length < size && data.getUint8(at + length) !== 0) length++;
    return bytesAt(data, at, length);
  };
  const encode = bytesMaker({ ...bytesShape(size), isText: true });
  const general = printing((data, at) => {
    const bytes = textAt(data, at);
    return isUtf8(bytes) ? bytes.toString() : [...bytes];
  });
  return {
    read: general.read,
    type: "string | number[]",
    json: copyingPlainText(size, '"', general.json),
    cell: copyingPlainText(size, "", general.cell),
    expects: "text in quotes",
    endsAtNul: true,
    width: Math.min(size, USUAL_TEXT),
    rank: (data, at) => textAt(data, at).toString(),
    literal: ({ text, isQuoted }) => (isQuoted ? text : undefined),
    toPlain(input, path) {
      const bytes = encode(input, path);
      return new Verbatim(bytes.subarray(0, bytes.indexOf(0) + 1 || size));
    },
  };
}

/** Texts that each end with a NUL, as a command's arguments do, up to the first that is empty. An expression sees them joined by spaces. */
export function stringsScalar(size: number): Scalar {
  const read: Reader<string[]> = (data, at) => {
    const bytes = bytesAt(data, at, size);
    const end = bytes.indexOf("\0\0");
    // What follows the last NUL is no whole text, unless it is all there is.
    const used = bytes.subarray(
      0,
      end >= 0 ? end : bytes.includes(0) ? bytes.lastIndexOf(0) : size,
    );
    return used.length > 0 && used[0] !== 0 ? textOfBytes(used).split("\0") : [];
  };
  const text = textScalar(size);
  return {
    ...text,
    ...printing(read, "string[]"),
    endsAtNul: false,
    cell: (out, data, at) => out.text(cellText(read(data, at).join(" "))),
    rank: (data, at) => read(data, at).join(" "),
    toPlain: (input) =>
      Array.isArray(input) && input.every((it) => typeof it === "string")
        ? input.join("\0")
        : input,
  };
}

const [QUOTE, BACKSLASH] = [0x22, 0x5c];

/** Most text needs no escapes, and is then written without a string being made of it. */
function copyingPlainText(size: number, quote: string, general: Field): Field {
  return (out, data, at) => {
    let length = 0;
    for (; length < size; length++) {
      const code = data.getUint8(at + length);
      if (code === 0) break;
      if (!isPrintableAscii(code) || code === QUOTE || code === BACKSLASH)
        return general(out, data, at);
    }
    out.text(quote);
    out.reserve(length);
    for (let i = 0; i < length; i++) out.buffer[out.length++] = data.getUint8(at + i);
    out.text(quote);
  };
}

/** Two hexadecimal digits for each byte, in the order of memory. */
export function bytesScalar(size: number): Scalar {
  const read: Reader<string> = (data, at) => bytesAt(data, at, size).toString("hex");
  const expects = `${2 * size} hexadecimal digits`;
  const fits = (text: string): boolean => text.length === 2 * size && /^[\da-f]*$/i.test(text);
  return {
    ...printing(read),
    expects,
    rank: read,
    literal: ({ text }) => (fits(text) ? text.toLowerCase() : undefined),
    toPlain(input, path) {
      if (typeof input !== "string" || parseAddress(input)) return input;
      if (!fits(input)) throw mismatch(path, expects, input);
      return new Verbatim(Buffer.from(input, "hex"));
    },
  };
}
