import { printable } from "../../text";
import type { Column } from "./view";

const EDGES = "top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right";
const RULES = "left left-mid mid mid-mid right right-mid";
const NO_BORDERS = Object.fromEntries(`${EDGES} ${RULES}`.split(" ").map((name) => [name, ""]));

// cli-table3's layout takes time in the square of the rows, so long tables are drawn in pieces.
const ROWS_AT_ONCE = 50;

/** Aligned columns under their titles, with no borders, so that `grep` and `awk` still work. */
export function renderTable<R>(columns: readonly Column<R>[], records: readonly R[]): string {
  // Few runs draw a table, so the package stays out of the bundles.
  const Table: typeof import("cli-table3") = require("cli-table3");
  const cells = records.map((record) => columns.map((column) => column.cell(record)));
  const colAligns = columns.map((_, i) =>
    isNumeric(cells.map((row) => row[i])) ? ("right" as const) : ("left" as const),
  );
  const rows = [columns.map(({ title }) => title), ...cells].map((row) =>
    row.map((cell) => printable(String(cell ?? "")).replaceAll("\t", " ") || "-"),
  );
  const colWidths = columns.map((_, i) =>
    rows.reduce((widest, row) => Math.max(widest, widthBound(row[i] ?? "")), 0),
  );

  let text = "";
  for (let first = 0; first < rows.length; first += ROWS_AT_ONCE) {
    const table = new Table({
      chars: { ...NO_BORDERS, middle: "  " },
      style: { head: [], border: [], "padding-left": 0, "padding-right": 0 },
      colAligns,
      colWidths: [...colWidths],
    });
    table.push(...rows.slice(first, first + ROWS_AT_ONCE));
    text += `${table.toString().replace(/ +$/gm, "")}\n`;
  }
  return text;
}

export function isNumeric(cells: readonly unknown[]): boolean {
  return cells.some((it) => typeof it === "number" || typeof it === "bigint");
}

/** No fewer columns than a terminal gives the text: characters from U+1100 on may take two. */
export function widthBound(text: string): number {
  return text.length + (text.match(/[\u1100-\uffff]/g)?.length ?? 0);
}
