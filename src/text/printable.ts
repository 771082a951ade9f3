// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point
const CONTROL = /[\x00-\x08\x0a-\x1f\x7f-\x9f]/g;

/** Someone else's text, with `\xNN` for what would start a line or drive a terminal. Tabs stay. */
export function printable(text: string): string {
  if (text.search(CONTROL) < 0) return text;
  return text.replace(CONTROL, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** Names for an error to list. A long list is cut. */
export function someOf(names: readonly string[], most = 12): string {
  return `${names.slice(0, most).join(", ") || "none"}${names.length > most ? ", ..." : ""}`;
}
