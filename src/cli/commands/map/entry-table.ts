import { EntryBatch, type MapContents, type MapTypes } from "../../../map";
import type { Output } from "../../output/output";
import { RecordTable, type RowColumn, valueColumn } from "../../output/record-table";
import { EntryTemplates } from "./entry-templates";
import { failureText, isPassedOver } from "./entry-view";

/** `--table`: a row for each entry, or for each CPU's value. */
export class EntryTable {
  private readonly table: RecordTable;
  private batch: EntryBatch;

  constructor(
    private readonly map: MapContents,
    types: MapTypes | undefined,
    out: Output,
  ) {
    const { slots, slotSize } = map.layout;
    const cells = new EntryTemplates(map, types).cells();
    const column = (title: string, write: RowColumn["write"]): RowColumn => ({
      title,
      isNumber: false,
      write,
      value: () => undefined,
    });
    this.batch = new EntryBatch(map.layout, 0);
    this.table = new RecordTable(out, [
      column("KEY", (to, row) =>
        cells.key(to, this.batch.view, this.batch.keyOffset((row / slots) | 0)),
      ),
      ...(map.traits.perCpu ? [valueColumn("CPU", true, (row) => row % slots)] : []),
      column("VALUE", (to, row) => {
        const [{ batch }, index] = [this, (row / slots) | 0];
        const errno = batch.errors[index];
        if (errno) to.text(failureText(map, errno));
        else cells.value(to, batch.view, batch.valueOffset(index) + (row % slots) * slotSize);
      }),
    ]);
  }

  print(batch: EntryBatch): void {
    const [rows, { slots }] = [[] as number[], this.map.layout];
    for (let i = 0; i < batch.count; i++) {
      if (isPassedOver(this.map, batch.errors[i] as number)) continue;
      for (let cpu = 0; cpu < slots; cpu++) rows.push(i * slots + cpu);
    }
    this.batch = batch;
    if (rows.length > 0) this.table.print(rows);
  }

  /** An empty table has its titles. */
  finish(): void {
    this.table.print([]);
  }
}
