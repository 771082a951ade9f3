import { cellText, type Value } from "../../btf";
import { ByteWriter, printable } from "../../text";
import { csvLines } from "./csv";
import { widthBound } from "./table";

const [SPACE, DASH, NEWLINE] = [0x20, 0x2d, 0x0a];
const [QUOTE, COMMA] = [0x22, 0x2c];
const GAP = 2;

/** What a spreadsheet takes for the start of a formula. */
const FORMULA = [...Buffer.from("=+-@")];
/** By byte: 0 for a digit, and otherwise whether CSV can have it between quotes as it is. */
const [WORD, ESCAPED] = [1, 2];
const CLASSES = Uint8Array.from({ length: 256 }, (_, byte) => {
  const character = String.fromCharCode(byte);
  return /\d/.test(character) ? 0 : /[^ -~]|["\\]/.test(character) ? ESCAPED : WORD;
});

function csvField(value: Value | undefined): string {
  if (value === undefined || value === "") return "";
  if (typeof value === "number" || typeof value === "bigint") return `${value}`;
  // Text that looks like an escape must not read back as the character.
  const text =
    typeof value === "string" ? value.replace(/\\(?=x[\da-f]{2})/g, "\\x5c") : cellText(value);
  return csvLines([[text]]).slice(0, -1);
}

/** What a table needs of the output. */
export interface TableOutput {
  readonly stdout: ByteWriter;
  readonly isCsv: boolean;
  csvTitles(titles: readonly string[]): void;
}

/** One column. `row` is whatever the caller numbers its rows by. */
export interface RowColumn {
  readonly title: string;
  readonly isNumber: boolean;
  /** The room to leave, where the first rows are too few to tell. */
  readonly width?: number | undefined;
  /** Writes printable text, or nothing for a cell that has no value. */
  write(out: ByteWriter, row: number): void;
  value(row: number): Value | undefined;
}

/** A column whose cells are ordinary values. */
export function valueColumn(
  title: string,
  isNumber: boolean,
  value: RowColumn["value"],
): RowColumn {
  return { title, isNumber, value, write: (out, row) => out.text(cellText(value(row) ?? "")) };
}

/**
 * A table or CSV that streams. Its columns are as wide as the first rows need, and widen when a
 * later cell is longer, so memory does not grow with the rows.
 */
export class RecordTable {
  private readonly widths: number[];
  private readonly overflow: Buffer[] = [];
  private readonly cell = new ByteWriter((bytes) => this.overflow.push(Buffer.from(bytes)), 4096);
  private hasTitles = false;

  constructor(
    private readonly out: TableOutput,
    private readonly columns: readonly RowColumn[],
  ) {
    this.widths = columns.map(({ title, width = 0 }) =>
      Math.max(width, widthBound(printable(title))),
    );
  }

  /** `below` gives the lines that follow a row. CSV has none. */
  print(rows: readonly number[], below?: (row: number) => string): void {
    if (this.out.isCsv) {
      this.out.csvTitles(this.columns.map(({ title }) => title));
      for (const row of rows) this.printCsvRow(row);
      return;
    }
    if (!this.hasTitles) this.printTitles(rows);
    for (const row of rows) {
      this.printRow(this.columns, row);
      if (below) this.out.stdout.text(below(row));
    }
  }

  /** Most cells need no escapes, and are copied without a string being made of them. */
  private printCsvRow(row: number): void {
    const { columns, cell } = this;
    const { stdout } = this.out;
    for (let i = 0; i < columns.length; i++) {
      const column = columns[i] as RowColumn;
      this.write(column, row);
      const { buffer: from, length } = cell;
      let classes = length > 0 && !FORMULA.includes(from[0] as number) ? 0 : ESCAPED;
      stdout.reserve(length + 3);
      const { buffer } = stdout;
      let at = stdout.length;
      if (!column.isNumber) buffer[at++] = QUOTE;
      for (let index = 0; index < length; index++) {
        buffer[at++] = from[index] as number;
        classes |= CLASSES[from[index] as number] as number;
      }
      if (!column.isNumber) buffer[at++] = QUOTE;
      if (classes === (column.isNumber ? 0 : WORD)) stdout.length = at;
      else stdout.text(csvField(column.value(row)));
      stdout.reserve(1);
      stdout.buffer[stdout.length++] = i === columns.length - 1 ? NEWLINE : COMMA;
    }
  }

  private printTitles(rows: readonly number[]): void {
    for (const [i, column] of this.columns.entries()) {
      for (const row of rows)
        this.widths[i] = Math.max(this.widths[i] as number, this.render(column, row));
    }
    this.printRow(
      this.columns.map(({ title, isNumber }) => valueColumn(title, isNumber, () => title)),
      0,
    );
    this.hasTitles = true;
  }

  private printRow(columns: readonly RowColumn[], row: number): void {
    const {
      widths,
      cell,
      out: { stdout },
    } = this;
    let blanks = 0;
    for (let i = 0; i < columns.length; i++) {
      const column = columns[i] as RowColumn;
      const width = this.render(column, row);
      if (width > (widths[i] as number)) widths[i] = width;
      const spare = (widths[i] as number) - width;
      if (column.isNumber) blanks += spare;
      stdout.reserve(blanks + cell.length + 1);
      const { buffer } = stdout;
      let at = stdout.length;
      for (; blanks > 0; blanks--) buffer[at++] = SPACE;
      for (let from = 0; from < cell.length; from++) buffer[at++] = cell.buffer[from] as number;
      if (i === columns.length - 1) buffer[at++] = NEWLINE;
      stdout.length = at;
      blanks = column.isNumber ? GAP : GAP + spare;
    }
  }

  /** Leaves the text in `cell`. */
  private write(column: RowColumn, row: number): void {
    const { cell, overflow } = this;
    cell.length = 0;
    column.write(cell, row);
    if (overflow.length > 0) {
      cell.flush();
      cell.bytes(Buffer.concat(overflow.splice(0)));
    }
  }

  /** `write`, which gives the width too. */
  private render(column: RowColumn, row: number): number {
    const { cell } = this;
    this.write(column, row);
    if (cell.length === 0) cell.buffer[cell.length++] = DASH;
    let bits = 0;
    if (!column.isNumber) for (let i = 0; i < cell.length; i++) bits |= cell.buffer[i] as number;
    return bits < 0x80 ? cell.length : widthBound(cell.buffer.toString("utf8", 0, cell.length));
  }
}
