import { printable } from "../../text";

export type CsvCell = string | number | bigint | undefined;

/** Text is quoted, and gets a `'` before what a spreadsheet would take for a formula. */
export function csvLines(rows: readonly (readonly CsvCell[])[]): string {
  // Few runs print CSV, so the package stays out of the bundles.
  const { stringify }: typeof import("csv-stringify/sync") = require("csv-stringify/sync");
  return stringify([...rows], {
    cast: {
      string: (text) => ({ value: printable(text), quoted: text !== "", escape_formulas: true }),
    },
  });
}
