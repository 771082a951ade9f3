import { printable } from "../../text/printable";

const IDENTIFIER = /^[A-Za-z_$][\w$]*$/;

/** Someone else's name as one C identifier: `_` takes the place of whatever cannot be in one. */
export function cIdentifier(name: string): string {
  if (name === "" || IDENTIFIER.test(name)) return name;
  return name.replace(/[^\p{L}\d_$]/gu, "_").replace(/^\d/, "_$&");
}

/** Someone else's text as a C string literal. */
export function cStringLiteral(text: string): string {
  const octal = (byte: number): string => `\\${byte.toString(8).padStart(3, "0")}`;
  // A question mark could start a trigraph.
  return `"${text.replace(/[^ -~]|["\\?]/gu, (char) => Array.from(Buffer.from(char), octal).join(""))}"`;
}

/** The same for an attribute's argument, where clang takes no numeric escapes. */
export function cAttributeText(text: string): string {
  return `"${printable(text).replace(/["\\?]/g, "\\$&")}"`;
}
