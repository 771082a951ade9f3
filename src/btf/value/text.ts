// The text of a `char[]` must give its bytes back, or a key that was read could not be found again.

import { isUtf8 } from "node:buffer";

const ESCAPES = 0xdc00;

/** Where the bytes are not UTF-8, each from 0x80 on becomes a lone surrogate, as in Python's `surrogateescape`. */
export function textOfBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes
    .toString("latin1")
    .replace(/[\x80-\xff]/g, (it) => String.fromCharCode(ESCAPES + it.charCodeAt(0)));
}

export function bytesOfText(text: string): Buffer {
  const parts = text.split(/([\udc80-\udcff])/u);
  if (parts.length === 1) return Buffer.from(text);
  return Buffer.concat(
    parts.map((it, i) => (i % 2 ? Buffer.of(it.charCodeAt(0) - ESCAPES) : Buffer.from(it))),
  );
}
