import { type FormColumn, formColumns, type ValueFormat } from "../../../btf";
import { EntryBatch, isVacant, membersOfEntry } from "../../../map";
import { MapView } from "../../../query";
import { strerror } from "../../../sys";
import type { Place } from "../../../text";
import type { Context } from "../../command";
import { RecordTable, type RowColumn, valueColumn } from "../../output/record-table";

/** `--human` and `--csv`: a column for each member, and a row for each entry or for each of its CPUs. */
export class MemberTable {
  private readonly table: RecordTable;
  private readonly rowsAnEntry: number;
  private batch: EntryBatch;
  private printed = 0;
  private readonly withheld = new Map<number, number>();

  /** `mapId` is for a first column, where several maps share the table. */
  constructor(
    private readonly view: MapView,
    private readonly context: Context,
    mapId?: number,
  ) {
    const { source, types } = view;
    const as: Record<string, ValueFormat> = view.forms.key
      ? { key: "raw", value: "raw" }
      : { value: "raw" };
    const raw = { types, as, perCpu: true };
    const { key, value, slot } = context.options.human
      ? view.forms
      : new MapView(source, raw).forms;
    const isByCpu = value.kind === "cpus";
    this.rowsAnEntry = isByCpu ? source.layout.slots : 1;
    this.batch = new EntryBatch(source.layout, 0);
    const members = formColumns(membersOfEntry(key, isByCpu ? slot : value), context.out.isCsv);
    const columnsOf = (base: Place["base"]): RowColumn[] =>
      members.filter((it) => it.base === base).map((it) => this.column(it));
    this.table = new RecordTable(context.out, [
      ...(mapId === undefined ? [] : [valueColumn("map_id", true, () => mapId)]),
      ...columnsOf("first"),
      ...(isByCpu ? [valueColumn("cpu", true, (row) => row % this.rowsAnEntry)] : []),
      ...columnsOf("second"),
    ]);
  }

  print(batch: EntryBatch): void {
    const rows: number[] = [];
    for (let i = 0; i < batch.count; i++) {
      if (isVacant(this.view.source, batch, i)) continue;
      const errno = batch.errors[i] as number;
      if (errno !== 0) this.withheld.set(errno, (this.withheld.get(errno) ?? 0) + 1);
      for (let cpu = 0; cpu < this.rowsAnEntry; cpu++) rows.push(i * this.rowsAnEntry + cpu);
    }
    this.batch = batch;
    this.printed += rows.length;
    if (rows.length > 0) this.table.print(rows);
  }

  finish(): void {
    const { out } = this.context;
    if (this.printed === 0) this.table.print([]);
    if (this.printed === 0 && !out.isCsv) out.text("no entries\n");
    for (const [errno, count] of this.withheld)
      out.warn(`the kernel gives no value for ${count} of the entries: ${strerror(errno)}`);
  }

  private column({ title, isNumber, base, offset, cell, read }: FormColumn): RowColumn {
    const { rowsAnEntry } = this;
    const { slotSize } = this.view.source.layout;
    // Negative for a value that the kernel withholds.
    const placeOf = (row: number): number => {
      const index = (row / rowsAnEntry) | 0;
      if (base === "first") return this.batch.keyOffset(index) + offset;
      if (this.batch.errors[index] !== 0) return -1;
      return this.batch.valueOffset(index) + (row - index * rowsAnEntry) * slotSize + offset;
    };
    return {
      title,
      isNumber,
      write: (out, row) => {
        const at = placeOf(row);
        if (at >= 0) cell(out, this.batch.view, at);
      },
      value: (row) => (placeOf(row) < 0 ? undefined : read(this.batch.view, placeOf(row))),
    };
  }
}
