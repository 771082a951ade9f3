import type { Diagnosis, SourcePlace } from "../../../object";
import { printable } from "../../../text";

const TAB_WIDTH = 4;
const NUMBER_WIDTH = 6;

/** `file.c:12`, or without line records, the function and the instruction. */
export function placeText({ file, line, function: name, instruction }: SourcePlace): string {
  return file === undefined ? `${name}, instruction ${instruction}` : `${file}:${line}`;
}

/** A refusal as a compiler would put it. Every line is indented, to stand under the complaint. */
export function diagnosisLines(diagnosis: Diagnosis): string[] {
  const { kind, message, source, origin, branch, calls, frames, hotspots, hint } = diagnosis;
  const note = (text: string, place: SourcePlace): string[] => [
    `note: ${text}: ${placeText(place)}`,
    ...quoted(place),
  ];
  return [
    // The line above has said these already.
    ...(kind === "unknown" || kind === "relocation" ? [] : [`error: ${message}`]),
    ...(source ? quoted(source, source.excerpt) : []),
    ...(origin ? note(origin.note, origin) : []),
    ...(branch ? note("the last branch on the way was here", branch) : []),
    ...calls.toReversed().flatMap((call) => note(`called from ${call.function}`, call)),
    ...(frames ? ["note: the bytes of each frame, before the kernel rounds them up:"] : []),
    ...(frames ?? []).map((it) => `${padded(it.bytes)}  ${it.function}`),
    ...(hotspots?.length ? ["note: the steps on the costliest lines:"] : []),
    ...(hotspots ?? []).map((it) =>
      `${padded(it.visits)}  ${placeText(it)}  ${it.text?.trim() ?? ""}`.trimEnd(),
    ),
    ...(hint ? [`hint: ${hint}`] : []),
  ].map((line) => `  ${line}`);
}

function padded(number: number | ""): string {
  return String(number).padStart(NUMBER_WIDTH);
}

function quoted(
  { line, column, text }: SourcePlace,
  excerpt?: readonly { line: number; text: string }[],
): string[] {
  if (!line || !text) return [];
  return (excerpt ?? [{ line, text }]).flatMap((it) => {
    const row = `${padded(it.line)} | ${visible(it.text)}`.trimEnd();
    if (it.line !== line || !column) return row;
    const before = Buffer.from(text).toString("utf8", 0, column - 1);
    return [row, `${padded("")} | ${" ".repeat(visible(before).length)}^`];
  });
}

/** With spaces for tabs, so that the caret stands right in any terminal. */
function visible(text: string): string {
  return printable(text.replace(/\r$/, ""))
    .split("\t")
    .reduce((done, next) => done + " ".repeat(TAB_WIDTH - (done.length % TAB_WIDTH)) + next);
}
