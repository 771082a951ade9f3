/** An integer as C reads it: decimal, `0x10` or `010`, with a sign. Undefined if it is none. */
export function parseCInteger(text: string): bigint | undefined {
  const match = /^\s*([+-]?)(?:0[xX]([\da-fA-F]+)|(0[0-7]*)|([1-9]\d*))$/.exec(text);
  if (!match) return undefined;
  const [, sign, hex, octal, decimal] = match;
  const magnitude = BigInt(decimal ?? (hex ? `0x${hex}` : `0o${octal}`));
  return sign === "-" ? -magnitude : magnitude;
}

/** The same, if it fits in 32 unsigned bits. */
export function parseU32(text: string): number | undefined {
  const value = parseCInteger(text);
  return value !== undefined && value >= 0n && value <= 0xffffffffn ? Number(value) : undefined;
}

/** Bytes as bpftool's JSON has them: `["0x01", "0xff"]`. */
export function hexStrings(bytes: Uint8Array): string[] {
  return Array.from(bytes, (byte) => `0x${byte.toString(16).padStart(2, "0")}`);
}
