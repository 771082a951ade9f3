import type { EntryBatch, MapContents, MapTypes } from "../../../map";
import { collectText, type Template } from "../../../text";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { EntryTemplates } from "./entry-templates";
import { failureText, isPassedOver } from "./entry-view";

type Row = { readonly key: string; readonly cpu: number; readonly value: string };

/** `--table`: a row for each entry, or for each CPU's value. Columns need every row, so this does not stream. */
export class EntryTable {
  private readonly rows: Row[] = [];
  private readonly cells: { key: Template; value: Template };

  constructor(
    private readonly map: MapContents,
    types: MapTypes | undefined,
  ) {
    this.cells = new EntryTemplates(map, types).cells();
  }

  add(batch: EntryBatch): void {
    const { map, cells } = this;
    const { slots, slotSize } = map.layout;
    const cell = (template: Template, at: number): string =>
      collectText((out) => template(out, batch.view, at)).replaceAll("\n", "  ");
    for (const [i, errno] of batch.errors.subarray(0, batch.count).entries()) {
      if (isPassedOver(map, errno)) continue;
      const key = cell(cells.key, batch.keyOffset(i));
      for (let cpu = 0; cpu < slots; cpu++) {
        const at = batch.valueOffset(i) + cpu * slotSize;
        this.rows.push({
          key,
          cpu,
          value: errno ? failureText(map, errno) : cell(cells.value, at),
        });
      }
    }
  }

  print(out: Output): void {
    const columns: Column<Row>[] = [
      { title: "KEY", cell: (it) => it.key },
      ...(this.map.traits.perCpu ? [{ title: "CPU", cell: (it: Row) => it.cpu }] : []),
      { title: "VALUE", cell: (it) => it.value },
    ];
    out.table(columns, this.rows);
  }
}
