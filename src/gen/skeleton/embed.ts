const BYTES_PER_LINE = 32;
const LONGEST_ESCAPE = 4;
const LINE_START = '\t\t"';
const LINE_END = '"\n';

/** Bytes as the lines of one C string literal, which compilers read much faster than a list. */
export function stringLiteralLines(bytes: Uint8Array): string {
  const lineCount = Math.ceil(bytes.length / BYTES_PER_LINE);
  const text = Buffer.allocUnsafe(
    bytes.length * LONGEST_ESCAPE + lineCount * (LINE_START.length + LINE_END.length),
  );
  // Digits are escaped too, so that none can continue a short escape.
  const spellings = Array.from({ length: 256 }, (_, byte) => {
    const char = String.fromCharCode(byte);
    return /[A-Za-z_. ]/.test(char) ? char : `\\${byte.toString(8)}`;
  });
  let length = 0;
  const append = (ascii: string): void => {
    for (let i = 0; i < ascii.length; i++) text[length++] = ascii.charCodeAt(i);
  };
  for (let start = 0; start < bytes.length; start += BYTES_PER_LINE) {
    append(LINE_START);
    const end = Math.min(start + BYTES_PER_LINE, bytes.length);
    for (let at = start; at < end; at++) append(spellings[bytes[at] as number] as string);
    append(LINE_END);
  }
  return text.toString("latin1", 0, length);
}
