import { cellText, type Value } from "../../btf";
import { ByteWriter, printable } from "../../text";
import type { CsvCell } from "./csv";
import type { Output } from "./output";
import { widthBound } from "./table";

const [SPACE, DASH, NEWLINE] = [0x20, 0x2d, 0x0a];
const GAP = 2;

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
    private readonly out: Output,
    private readonly columns: readonly RowColumn[],
  ) {
    this.widths = columns.map(({ title, width = 0 }) =>
      Math.max(width, widthBound(printable(title))),
    );
  }

  /** `below` gives the lines that follow a row. CSV has none. */
  print(rows: readonly number[], below?: (row: number) => string): void {
    if (this.out.isCsv) {
      const cellOf = (value: Value | undefined): CsvCell =>
        typeof value === "object" || typeof value === "boolean" ? cellText(value) : value;
      this.out.table(
        this.columns.map(({ title, value }) => ({
          title,
          cell: (row: number) => cellOf(value(row)),
        })),
        rows,
      );
      return;
    }
    if (!this.hasTitles) this.printTitles(rows);
    for (const row of rows) {
      this.printRow(this.columns, row);
      if (below) this.out.text(below(row));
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

  /** Leaves the text in `cell`, and gives its width. */
  private render(column: RowColumn, row: number): number {
    const { cell, overflow } = this;
    cell.length = 0;
    column.write(cell, row);
    if (overflow.length > 0) {
      cell.flush();
      cell.bytes(Buffer.concat(overflow.splice(0)));
    }
    if (cell.length === 0) cell.buffer[cell.length++] = DASH;
    let bits = 0;
    if (!column.isNumber) for (let i = 0; i < cell.length; i++) bits |= cell.buffer[i] as number;
    return bits < 0x80 ? cell.length : widthBound(cell.buffer.toString("utf8", 0, cell.length));
  }
}
