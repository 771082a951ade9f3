import { viewOf } from "../../../base";
import {
  addForm,
  type EventReading,
  type EventView,
  type Form,
  type FormColumn,
  formColumns,
  type Value,
} from "../../../btf";
import { type JsonRecord, JsonWriter, START, type Template, TemplateBuilder } from "../../../text";
import type { Output } from "../../output/output";
import { RecordTable, type RowColumn, valueColumn } from "../../output/record-table";

interface Prepared {
  readonly columns: readonly FormColumn[];
  readonly json: Template | undefined;
}

/** Prints the records of a ring or perf buffer under `--human` or `--csv`: a row or a JSON record each. */
export class ReadableRecords {
  private readonly prepared = new WeakMap<EventReading, Prepared>();
  private table: RecordTable | undefined;
  private current:
    | {
        readonly data: DataView;
        readonly columns: readonly FormColumn[];
        readonly extras: readonly Value[];
      }
    | undefined;

  /** `extraTitles` name what comes before the members, such as the CPU. */
  constructor(
    private readonly view: EventView,
    private readonly out: Output,
    private readonly extraTitles: readonly string[],
  ) {}

  add(bytes: Buffer, extras: readonly Value[]): void {
    const { out } = this;
    const reading = this.view.readingFor(bytes.length);
    if (!reading) {
      this.undecoded(bytes, extras);
      return;
    }
    const { columns, json } = this.prepare(reading);
    const data = viewOf(bytes);
    if (json) {
      out.item((writer) => {
        writer.beginObject();
        writer.members(this.labelled(extras));
        writer.name("value");
        writer.raw("");
        json(out.stdout, data, 0);
        writer.end();
      });
      return;
    }
    this.current = { data, columns, extras };
    this.table ??= this.makeTable(columns, extras);
    this.table.print([0]);
  }

  private labelled(extras: readonly Value[]): JsonRecord {
    return Object.fromEntries(this.extraTitles.map((title, i) => [title, extras[i]]));
  }

  /** One buffer may carry records of several types, so a short one does not end the stream. */
  private undecoded(bytes: Buffer, extras: readonly Value[]): void {
    const error = `not decoded: the type needs ${this.view.shortest} bytes`;
    const hex = bytes.toString("hex");
    if (this.out.isCsv) this.out.warn(`${error}: ${hex}`);
    else this.out.result({ ...this.labelled(extras), error, bytes: hex }, `${error}: ${hex}\n`);
  }

  private prepare(reading: EventReading): Prepared {
    let prepared = this.prepared.get(reading);
    if (!prepared) {
      prepared = {
        columns: formColumns(reading.members),
        json: this.out.json && valueTemplate(reading.form, this.out.json),
      };
      this.prepared.set(reading, prepared);
    }
    return prepared;
  }

  private makeTable(first: readonly FormColumn[], extras: readonly Value[]): RecordTable {
    const leading = this.extraTitles.map((title, i) =>
      valueColumn(title, typeof extras[i] !== "string", () => this.current?.extras[i]),
    );
    const members = first.map(
      ({ title, isNumber, width }, i): RowColumn => ({
        title,
        isNumber,
        width,
        write: (out) => {
          const column = this.current?.columns[i];
          if (this.current && column) column.cell(out, this.current.data, column.offset);
        },
        value: () => {
          const column = this.current?.columns[i];
          return this.current && column?.read(this.current.data, column.offset);
        },
      }),
    );
    return new RecordTable(this.out, [...leading, ...members]);
  }
}

/** It is spaced to stand as a member of the next record. */
function valueTemplate(form: Form, json: JsonWriter): Template {
  const builder = new TemplateBuilder(new JsonWriter(json.out, json.pretty, json.indentation + 1));
  addForm(builder, form, START);
  return builder.build();
}
