import { ByteWriter, type JsonRecord, type JsonValue, JsonWriter, printable } from "../../text";
import type { Options } from "../grammar/options";
import { csvLines } from "./csv";
import { EventTable } from "./event-table";
import { writeStderr, writeStdout } from "./streams";
import { isNumeric, renderTable } from "./table";
import type { Column, View } from "./view";

export type Format = "plain" | "json" | "ndjson" | "table";

const RUN_CHARACTERS = 8192;
const LONGEST_TABLE = 4096;
const MOST_WITHHELD = 1000;

/** A command's standard output and error, in the format that the options chose. */
export class Output {
  readonly format: Format;
  /** Standard output, buffered. A command that waits for events flushes it before each wait. */
  readonly stdout = new ByteWriter((bytes) => {
    this.hasPrinted = true;
    this.sink(bytes);
  });
  /** Where `stdout` goes. A PacedOutput takes its place for a while. */
  sink: (bytes: Buffer) => void = writeStdout;
  /** Defined under `-j`, `-p` and `--ndjson`. It writes to `stdout`. */
  readonly json: JsonWriter | undefined;
  /** CSV is the format `table`, drawn another way. */
  readonly isCsv: boolean;
  /** bpftool writes nothing to standard error under JSON, and scripts for it merge the two streams. */
  private isSilent: boolean;
  /** A later word may yet show that the command line is not bpftool's. */
  private readonly withheld: string[] = [];
  private lastTitles: string | undefined;
  private hasPrinted = false;
  private readonly warnings = new Set<string>();
  private readonly guesses = new Set<string>();

  constructor({ json, pretty, ndjson, table, csv, debug, human, from }: Options) {
    if (ndjson) this.format = "ndjson";
    else if (json || pretty) this.format = "json";
    else this.format = table || csv ? "table" : "plain";
    this.isCsv = csv && this.format === "table";
    this.json =
      ndjson || json || pretty ? new JsonWriter(this.stdout, pretty && !ndjson) : undefined;
    const hasOwnOption = table || csv || human || from !== undefined;
    this.isSilent = this.format === "json" && !debug && !hasOwnOption;
  }

  text(text: string): void {
    this.stdout.text(text);
  }

  /** One value under JSON, and `plain` otherwise. */
  result(value: JsonValue, plain: string): void {
    if (this.json) this.item(value);
    else this.text(plain);
  }

  /** The end of a command that has nothing to say: `null` under JSON, unless `--ndjson` has warnings. */
  done(): void {
    const notes = this.json?.depth === 0 ? this.takeWarnings() : undefined;
    this.result(notes ? { notes } : null, "");
  }

  /** Records as an array, one a line, as a table or as bpftool's text. They are not kept. */
  list<R extends JsonRecord>(view: View<R>, records: Iterable<R>): void {
    if (this.format === "table") {
      this.tableOfAny(view.columns, records);
      return;
    }
    this.beginList();
    for (const record of records) this.record(view, record);
    this.endList();
  }

  /** `list` for many short records, whose text is encoded in runs. Nothing else may print meanwhile. */
  longList<R extends JsonRecord>(view: View<R>, records: Iterable<R>): void {
    if (this.format !== "plain") {
      this.list(view, records);
      return;
    }
    let run = "";
    for (const record of records) {
      run += view.plain(record);
      if (run.length < RUN_CHARACTERS) continue;
      this.text(run);
      run = "";
    }
    this.text(run);
  }

  /** One record: by itself, or as the next of a list. */
  record<R extends JsonRecord>(view: View<R>, record: R): void {
    if (this.json) this.item(view.json?.(record) ?? record);
    else if (this.format === "table") this.table(view.columns, [record]);
    else this.text(view.plain(record));
  }

  /** What a selector matched. bpftool puts an array only around several. */
  matches<R extends JsonRecord>(view: View<R>, records: readonly R[]): void {
    if (records.length === 1) this.record(view, records[0] as R);
    else this.list(view, records);
  }

  /** `beginList`, `item` and `endList` make an array under `-j` and lines under `--ndjson`. */
  beginList(): void {
    if (this.json && (this.format === "json" || this.json.depth > 0)) this.json.beginArray();
  }

  item(value: JsonValue): void {
    this.json?.value(value);
    this.endItem();
  }

  /** After a value that was written to `json` itself. */
  endItem(): void {
    if (this.format === "ndjson" && this.json?.depth === 0) {
      this.text("\n");
      this.json.reset();
    }
  }

  endList(): void {
    if (this.json && this.json.depth > 0) this.json.end();
  }

  table<R>(columns: readonly Column<R>[], records: readonly R[]): void {
    if (!this.isCsv) {
      this.text(renderTable(columns, records));
      return;
    }
    this.csvTitles(columns.map(({ title }) => title));
    this.text(csvLines(records.map((record) => columns.map((column) => column.cell(record)))));
  }

  /** A command that prints one table after another, as `top` does, continues the first. */
  csvTitles(titles: readonly string[]): void {
    if (titles.join() !== this.lastTitles) this.text(csvLines([titles]));
    this.lastTitles = titles.join();
  }

  /** A table of more than LONGEST_TABLE rows streams, and its columns are as wide as those need. */
  private tableOfAny<R>(columns: readonly Column<R>[], records: Iterable<R>): void {
    let [rows, stream]: [R[], EventTable<R>?] = [[]];
    for (const record of records) {
      if (rows.push(record) < LONGEST_TABLE) continue;
      stream ??= new EventTable(
        this,
        columns.map((it) => ({ ...it, isNumber: isNumeric(rows.map((row) => it.cell(row))) })),
      );
      stream.print(rows);
      rows = [];
    }
    if (stream) stream.print(rows);
    else this.table(columns, rows);
  }

  /** A line for people on standard error. Under `-j` there is none while the words are bpftool's. */
  note(line: string): void {
    if (!this.isSilent) this.stderr(`${printable(line)}\n`);
    else if (this.withheld.length < MOST_WITHHELD) this.withheld.push(line);
  }

  /** Says once what the output rests on that is only a guess. */
  guessed(sentence: string | undefined): void {
    if (sentence && this.guesses.size < this.guesses.add(sentence).size) this.warn(sentence);
  }

  /** The command line has a word that bpftool would not accept. */
  leaveBpftool(): void {
    this.isSilent = false;
    for (const line of this.withheld.splice(0)) this.note(line);
  }

  /** The command goes on, but the user's aim may not be met. `--ndjson` carries it as `notes`. */
  readonly warn = (message: string): void => {
    if (this.format === "ndjson") this.warnings.add(message);
    this.note(`tsbpf: ${message}`);
  };

  /** The warnings that `--ndjson` has not printed yet. Undefined if there are none. */
  takeWarnings(): string[] | undefined {
    const warnings = [...this.warnings];
    this.warnings.clear();
    return warnings.length > 0 ? warnings : undefined;
  }

  stderr(text: string): void {
    // Standard output first, so that the two keep their order when they share a file.
    this.stdout.flush();
    writeStderr(text);
  }

  finish(): void {
    const notes = this.takeWarnings();
    if (notes) this.item({ notes });
    if (this.format === "json") this.text("\n");
    this.stdout.flush();
    if (this.isCsv && this.hasPrinted && this.lastTitles === undefined)
      this.warn("this command prints no table, so --csv has changed nothing");
  }
}
