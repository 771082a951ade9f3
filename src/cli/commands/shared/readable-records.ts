import { viewOf } from "../../../base";
import {
  addForm,
  bytesAt,
  type EventReading,
  type EventView,
  type Form,
  type FormColumn,
  formColumns,
  type Value,
} from "../../../btf";
import {
  type JsonRecord,
  type JsonWriter,
  START,
  type Template,
  TemplateBuilder,
} from "../../../text";
import type { Output } from "../../output/output";
import { RecordTable, type RowColumn, valueColumn } from "../../output/record-table";

interface Prepared {
  readonly columns: readonly FormColumn[];
  readonly json: Template | undefined;
}

export interface RecordLabels {
  /** Members that start every JSON record. */
  readonly fixed?: JsonRecord;
  /** The names of what each record brings besides its members, such as its CPU. */
  readonly extras?: readonly string[];
}

/** Prints the records of a ring or perf buffer readably: a row or a JSON record each. */
export class ReadableRecords {
  private readonly prepared = new WeakMap<EventReading, Prepared>();
  private table: RecordTable | undefined;
  // The record that is being printed.
  private data: DataView = viewOf(new Uint8Array(0));
  private at = 0;
  private columns: readonly FormColumn[] = [];
  private extras: readonly Value[] = [];

  constructor(
    private readonly view: EventView,
    private readonly out: Output,
    private readonly labels: RecordLabels,
  ) {}

  add(data: DataView, at: number, length: number, extras: readonly Value[] = []): void {
    const { out } = this;
    this.extras = extras;
    const reading = this.view.readingFor(length);
    if (!reading) {
      this.undecoded(bytesAt(data, at, length));
      return;
    }
    const { columns, json } = this.prepare(reading);
    if (json) {
      out.item((writer) => {
        writer.raw("");
        json(out.stdout, data, at);
      });
      return;
    }
    [this.data, this.at, this.columns] = [data, at, columns];
    this.table ??= this.makeTable();
    this.table.print([0]);
  }

  /** One buffer may carry records of several types, so a short one does not end the stream. */
  private undecoded(bytes: Buffer): void {
    const { fixed, extras = [] } = this.labels;
    const error = `not decoded: the type needs ${this.view.shortest} bytes`;
    const hex = bytes.toString("hex");
    const labels = Object.fromEntries(extras.map((name, i) => [name, this.extras[i]]));
    if (this.out.isCsv) this.out.warn(`${error}: ${hex}`);
    else this.out.result({ ...fixed, ...labels, error, bytes: hex }, `${error}: ${hex}\n`);
  }

  private prepare(reading: EventReading): Prepared {
    let prepared = this.prepared.get(reading);
    if (!prepared) {
      prepared = {
        columns: formColumns(reading.members, this.out.isCsv),
        json: this.out.json && this.template(reading.form, this.out.json),
      };
      this.prepared.set(reading, prepared);
    }
    return prepared;
  }

  private template(form: Form, within: JsonWriter): Template {
    const builder = new TemplateBuilder(within);
    const { fixed, extras = [] } = this.labels;
    const holes = extras.map((name, i) => [
      name,
      () => builder.jsonHole((out) => out.text(`${this.extras[i]}`), START),
    ]);
    builder.json.value({
      ...fixed,
      ...Object.fromEntries(holes),
      value: () => addForm(builder, form, START),
    });
    return builder.build();
  }

  private makeTable(): RecordTable {
    const leading = (this.labels.extras ?? []).map((title, i) =>
      valueColumn(title, true, () => this.extras[i]),
    );
    const members = this.columns.map(
      ({ title, isNumber, width, offset }, i): RowColumn => ({
        title,
        isNumber,
        width,
        write: (out) => this.columns[i]?.cell(out, this.data, this.at + offset),
        value: () => this.columns[i]?.read(this.data, this.at + offset),
      }),
    );
    return new RecordTable(this.out, [...leading, ...members]);
  }
}
