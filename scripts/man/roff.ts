const WIDTH = 78;

/** Text that roff prints as it stands. */
export function escaped(text: string): string {
  return text
    .replaceAll("\\", "\\e")
    .replaceAll("-", "\\-")
    .replaceAll("'", "\\(aq")
    .replace(/`([^`]*)`/g, "\\fB$1\\fR")
    .replace(/[^\n -~]/gu, (it) => `\\[u${codePoint(it)}]`);
}

function codePoint(character: string): string {
  return (character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, "0");
}

/** Keywords in bold and PLACEHOLDERS in italics. */
export function syntax(text: string): string {
  const styled = text.replace(/[^\s[\]{}|]+?(?=\.\.\.|[\s[\]{}|]|$)/g, (word) => {
    if (word.startsWith("..")) return word;
    return `\\f${/^[A-Z][A-Z\d_=]*$/.test(word) ? "I" : "B"}${escaped(word)}\\fR`;
  });
  return filled(styled);
}

/** Prose, in which a blank line separates paragraphs, and an indented one is an example. */
export function paragraphs(text: string, separator = ".PP"): string {
  return text
    .replace(/^\n+|\s+$/g, "")
    .split(/\n\s*\n/)
    .map((it) => (/^\s\s/.test(it) ? example(it) : filled(escaped(it))))
    .join(`\n${separator}\n`);
}

function example(text: string): string {
  return [".EX", ...escaped(text).split("\n").map(asText), ".EE"].join("\n");
}

function filled(text: string): string {
  const lines: string[] = [];
  for (const word of text.trim().split(/\s+/)) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + word.length < WIDTH - 2)
      lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines.map(asText).join("\n");
}

/** A line that starts with a dot would be a request. */
function asText(line: string): string {
  return line.startsWith(".") ? `\\&${line}` : line;
}

export function section(title: string, ...parts: string[]): string[] {
  return parts.length === 0 ? [] : [`.SH ${title}`, ...parts];
}

/** One item of a list. Its tag must stay on one line. */
export function item(tag: string, ...body: string[]): string {
  return [".TP", tag.replaceAll("\n", " "), ...body].join("\n");
}
