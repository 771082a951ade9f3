import { RecordTable, type TableOutput, valueColumn } from "./record-table";

export interface EventColumn<Event> {
  readonly title: string;
  readonly width?: number;
  readonly isNumber?: boolean;
  cell(event: Event): string | number | bigint | undefined;
}

/** A table of events that come in batches. `below` gives the lines under one. */
export class EventTable<Event> {
  private events: readonly Event[] = [];
  private readonly table: RecordTable;

  constructor(
    out: TableOutput,
    columns: readonly EventColumn<Event>[],
    private readonly below: (event: Event) => string = () => "",
  ) {
    this.table = new RecordTable(
      out,
      columns.map(({ title, width, isNumber = false, cell }) => ({
        ...valueColumn(title, isNumber, (row) => cell(this.events[row] as Event)),
        width,
      })),
    );
  }

  print(events: readonly Event[]): void {
    this.events = events;
    const rows = events.map((_, row) => row);
    if (rows.length > 0) this.table.print(rows, (row) => this.below(events[row] as Event));
  }
}
