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
};

const LARGEST_REPORT = 64 * 1024 * 1024;
const LONGEST_CSV_LINE = 8192;

/** The names of each member: in JSON, in veristat's CSV, and in that of `prog verify`. */
const NAMES = {
  file: ["file", "file_name", "FILE"],
  program: ["program", "prog_name", "PROGRAM"],
  verdict: ["verdict", "VERDICT"],
  insns_processed: ["insns_processed", "total_insns", "INSNS"],
  total_states: ["total_states", "STATES"],
};
const VERDICTS = new Map<unknown, ReportEntry["verdict"]>([
  ["accepted", "accepted"],
  ["success", "accepted"],
  ["refused", "refused"],
  ["failure", "refused"],
]);

type Row = Readonly<Record<string, unknown>>;

/**
 * Reads an earlier report: the JSON or CSV of `prog verify`, or the CSV of veristat.
 * @throws SystemError if the file cannot be read.
 * @throws FormatError if it is none of those, or is over 64 MiB.
 * @kernel none
 */
export function readBaseline(path: string): ReportEntry[] {
  const text = readTextFile(path, LARGEST_REPORT);
  return within(path, () => parseBaseline(text));
}

export function parseBaseline(whole: string): ReportEntry[] {
  const text = whole.trim();
  if (!text) throw new FormatError("the file is empty");
  const rows = /^[[{]/.test(text) ? jsonRows(text) : csvRows(text);
  return rows.map((row, index) => within(`record ${index + 1}`, () => entryOf(row)));
}

function jsonRows(text: string): Row[] {
  const document = text.startsWith("[")
    ? parseJsonInput(text)
    : text.split(/\n+/).map(parseJsonInput);
  const rows = (document as unknown[]).map((it) => Object.fromEntries(membersOf(it) ?? []));
  // The last line of --ndjson may hold only warnings.
  return rows.filter((row) => Object.keys(row).join() !== "notes");
}

function csvRows(text: string): Row[] {
  const lines = text.split(/\n+/);
  if (lines.some((line) => line.length > LONGEST_CSV_LINE))
    throw new FormatError(
      `it is not JSON, and has a line of more than ${LONGEST_CSV_LINE} characters`,
    );
  const [titles = [], ...rows] = lines.map(cellsOf);
  const lacking = [NAMES.file, NAMES.program, NAMES.verdict, NAMES.insns_processed].find(
    (names) => !names.some((name) => titles.includes(name)),
  );
  if (lacking)
    throw new FormatError(
      `not a report of 'prog verify' or a CSV of veristat: it has no column ${lacking.slice(-2).join(" or ")}`,
    );
  return rows.map((cells, index) => {
    if (cells.length !== titles.length)
      throw new FormatError(`record ${index + 1} has ${cells.length} cells, not ${titles.length}`);
    return Object.fromEntries(titles.map((title, column) => [title, cells[column]]));
  });
}

/** Neither tool puts a line break into a cell. */
function cellsOf(line: string): string[] {
  return Array.from(
    `${line},`.matchAll(/"((?:[^"]|"")*)",|([^,]*),/gy),
    ([, quoted, bare = ""]) => quoted?.replaceAll('""', '"') ?? bare,
  );
}

function entryOf(row: Row): ReportEntry {
  const member = (name: keyof typeof NAMES): unknown =>
    NAMES[name].map((it) => row[it]).find((it) => it !== undefined);
  const count = (name: "insns_processed" | "total_states"): number | undefined => {
    const value = member(name) ?? "";
    if (value === "") return undefined;
    if (typeof value !== "object" && /^\d{1,15}$/.test(String(value))) return Number(value);
    throw new FormatError(`${name} is ${quoteInput(value)}, not a count`);
  };
  const [file, program, verdict] = [
    member("file"),
    member("program"),
    VERDICTS.get(member("verdict")),
  ];
  if (typeof file !== "string" || typeof program !== "string" || !verdict)
    throw new FormatError("it lacks a file, a program or a verdict");
  const insns_processed = count("insns_processed");
  if (verdict === "accepted" && insns_processed === undefined)
    throw new FormatError("it lacks the count of instructions");
  return { file, program, verdict, insns_processed, total_states: count("total_states") };
}
