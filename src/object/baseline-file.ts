import { FormatError, within } from "../base/errors";
import { readTextFile } from "../file/text";
import { membersOf, parseJsonInput, quoteInput } from "../text/json-input";

/** What a report says of one program. These are members of the records of `-j prog verify`. */
export type ReportEntry = {
  readonly file: string;
  readonly program: string;
  readonly verdict: "accepted" | "refused";
  readonly insns_processed?: number | undefined;
  readonly total_states?: number | undefined;
  /** Why it was refused. */
  readonly error?: string | undefined;
  /** True if the refusal may be the machine's and not the program's, as in a `Verdict`. */
  readonly blocked?: boolean | undefined;
};

const LARGEST_REPORT = 64 * 1024 * 1024;
const LONGEST_CSV_LINE = 8192;
const MOST_CSV_LINES = 250_000;

/** The names of each member: in JSON and in the CSV of veristat and of `prog verify`, in lower case. */
const NAMES = {
  file: ["file_name", "file"],
  program: ["prog_name", "program"],
  verdict: ["verdict"],
  insns_processed: ["insns_processed", "total_insns", "insns"],
  total_states: ["total_states", "states"],
};
const VERDICTS = new Map<string, ReportEntry["verdict"]>([
  ["accepted", "accepted"],
  ["success", "accepted"],
  ["refused", "refused"],
  ["failure", "refused"],
]);

/** Finds the line of titles, and in it the separator, which a spreadsheet chooses by its locale. */
const VERDICT_TITLE = /(?:^|([,;\t]))[ "]*verdict[ "]*(?:([,;\t])|$)/i;
/** With a spreadsheet's separators of thousands, or with decimals that are all 0. */
const COUNT = /^(\d+|[1-9]\d{0,2}([,.'’\s])\d{3}(?:\2\d{3})*)(?:[.,]0{1,2})?$/;
const THOUSANDS_OR_DECIMALS = /^\d{1,3}[.,]000$/;

type Row = Readonly<Record<string, unknown>>;

/**
 * Reads an earlier report: the JSON or CSV of `prog verify`, or the CSV of veristat.
 * @throws SystemError if the file cannot be read.
 * @throws FormatError if it is none of those, or is over 64 MiB or, as CSV, 250,000 lines.
 * @kernel none
 */
export function readBaseline(path: string): ReportEntry[] {
  const text = readTextFile(path, LARGEST_REPORT);
  return within(path, () => parseBaseline(text));
}

export function parseBaseline(whole: string): ReportEntry[] {
  const text = whole.trim();
  if (!text) throw new FormatError("the file is empty");
  if (!/^[[{]/.test(text)) return csvEntries(whole);
  return jsonRows(text).map((row, index) => within(`record ${index + 1}`, () => entryOf(row)));
}

function jsonRows(text: string): Row[] {
  const document = text.startsWith("[")
    ? parseJsonInput(text)
    : text.split(/\n+/).map(parseJsonInput);
  const rows = (document as unknown[]).map((it) => Object.fromEntries(membersOf(it) ?? []));
  // The last line of --ndjson may hold only warnings.
  return rows.filter((row) => Object.keys(row).join() !== "notes");
}

function csvEntries(text: string): ReportEntry[] {
  const lines = text.split(/\r\n?|\n/, MOST_CSV_LINES + 1);
  if (lines.length > MOST_CSV_LINES)
    throw new FormatError(`it is not JSON, and has more than ${MOST_CSV_LINES} lines`);
  if (lines.some((line) => line.length > LONGEST_CSV_LINE))
    throw new FormatError(
      `it is not JSON, and has a line of more than ${LONGEST_CSV_LINE} characters`,
    );
  const start = lines.findIndex((line) => VERDICT_TITLE.test(line));
  const [, left, right] = VERDICT_TITLE.exec(lines[start] ?? "") ?? [];
  const entries: ReportEntry[] = [];
  let titles: string[] | undefined;
  const add = (cells: string[]): void => {
    if (!titles) titles = titlesOf(cells);
    // Reports that were joined repeat their titles.
    else if (cells.some((cell, column) => cell.toLowerCase() !== (titles?.[column] ?? "")))
      entries.push(entryOf(rowOf(cells, titles)));
  };
  if (start < 0) titlesOf([]);

  // Few runs read CSV, so the package stays out of the bundles.
  const { parse, CsvError }: typeof import("csv-parse/sync") = require("csv-parse/sync");
  try {
    // What stands above the titles is left out, and its lines still count.
    parse(lines.fill("", 0, start).join("\n"), {
      delimiter: left ?? right ?? ",",
      trim: true,
      skip_empty_lines: true,
      skip_records_with_empty_values: true,
      relax_column_count: true,
      // Line breaks in quotes would let one record have any number of cells.
      ignore_last_delimiters: LONGEST_CSV_LINE,
      on_record: (cells: string[], { lines }) =>
        void within(`line ${lines}`, () => add(cells.map((it) => it.trim()))),
    });
  } catch (error) {
    throw error instanceof CsvError ? new FormatError(`invalid CSV: ${error.message}`) : error;
  }
  return entries;
}

function titlesOf(cells: readonly string[]): string[] {
  const titles = cells.map((it) => it.toLowerCase());
  while (titles.at(-1) === "") titles.pop();
  for (const member of ["verdict", "file", "program", "insns_processed", "total_states"] as const) {
    const names = NAMES[member];
    const { length } = titles.filter((title) => names.includes(title));
    const wanted = `${names.at(-2) ?? member} or ${names.at(-1)?.toUpperCase()}`;
    if (length > 1) throw new FormatError(`it has ${length} columns ${wanted}`);
    if (length === 0 && member !== "total_states")
      throw new FormatError(
        `not a report of 'prog verify' or a CSV of veristat: it has no column ${wanted}`,
      );
  }
  return titles;
}

function rowOf(cells: readonly string[], titles: readonly string[]): Row {
  if (cells.length < titles.length || cells.slice(titles.length).some(Boolean))
    throw new FormatError(`it has ${cells.length} cells, not ${titles.length}`);
  // --csv puts a ' before what a spreadsheet would take for a formula.
  const textOf = (cell = ""): string => cell.replace(/^'(?=[=+@-])/, "");
  return Object.fromEntries(titles.map((title, column) => [title, textOf(cells[column])]));
}

function countOf(name: string, value: unknown): number | undefined {
  if (value === "") return undefined;
  const text = typeof value === "object" ? "" : String(value);
  if (THOUSANDS_OR_DECIMALS.test(text))
    throw new FormatError(
      `${name} is ${quoteInput(value)}, which may have thousands or decimals; write it in digits alone`,
    );
  const digits = typeof value === "string" ? COUNT.exec(text)?.[1]?.replace(/\D/g, "") : text;
  if (digits && /^\d{1,15}$/.test(digits)) return Number(digits);
  throw new FormatError(`${name} is ${quoteInput(value)}, not a count`);
}

function entryOf(row: Row): ReportEntry {
  const member = (name: keyof typeof NAMES): unknown =>
    NAMES[name].map((it) => row[it]).find((it) => it !== undefined);
  const count = (name: "insns_processed" | "total_states"): number | undefined =>
    countOf(name, member(name) ?? "");
  const text = (name: "file" | "program" | "verdict"): string => {
    const value = member(name);
    if (typeof value === "string" && value) return value;
    throw new FormatError(`it lacks a ${name}`);
  };
  const [file, program] = [text("file"), text("program")];
  const verdict = VERDICTS.get(text("verdict").toLowerCase());
  if (!verdict)
    throw new FormatError(
      `the verdict is ${quoteInput(text("verdict"))}, not one of ${[...VERDICTS.keys()].join(", ")}`,
    );
  const insns_processed = count("insns_processed");
  if (verdict === "accepted" && insns_processed === undefined)
    throw new FormatError("it lacks the count of instructions");
  const entry = { file, program, verdict, insns_processed, total_states: count("total_states") };
  if (String(row.blocked).toLowerCase() !== "true") return entry;
  return { ...entry, blocked: true, error: typeof row.error === "string" ? row.error : undefined };
}
