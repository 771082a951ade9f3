import { bytesAt } from "../../../btf";
import { printable } from "../../../text";
import type { RecordKind, TracedBuffer, TraceListener } from "../../../trace";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { membersText } from "../map/change-view";
import { ReadableRecords } from "../shared/readable-records";

/** Prints a trace's events: as a table if they have one type, and otherwise as lines that start with the buffer's name. */
export class TracePrinter implements TraceListener {
  /** The events so far. */
  count = 0;
  private readonly printers = new Map<RecordKind | undefined, ReadableRecords>();

  constructor(
    buffers: readonly TracedBuffer[],
    private readonly out: Output,
    private readonly limit: number,
  ) {
    const shown = buffers.filter(({ isLeftOut }) => !isLeftOut);
    const isOneTable = shown.length === 1 && shown[0]?.view !== undefined;
    if (out.isCsv && shown.length > 0 && !isOneTable)
      throw new CommandError(
        "--csv needs an object with one buffer, whose records have one known type",
      );
    for (const { name, kinds, view } of out.json || isOneTable ? shown : [])
      for (const kind of kinds) {
        const fixed = view ? { map: name } : { map: name, type: kind.name };
        this.printers.set(kind, new ReadableRecords(kind.view, out, { fixed }));
      }
  }

  get isDone(): boolean {
    return this.count >= this.limit;
  }

  record(
    buffer: TracedBuffer,
    kind: RecordKind | undefined,
    data: DataView,
    at: number,
    length: number,
  ): void {
    if (this.isDone) return;
    this.count++;
    const printer = this.printers.get(kind);
    if (printer) {
      printer.add(data, at, length);
      return;
    }
    const bytes = bytesAt(data, at, length);
    const value = kind?.view.read(bytes);
    const text = value === undefined ? bytes.toString("hex") : membersText(value);
    const label = kind && !buffer.view ? `${buffer.name} ${kind.name}` : buffer.name;
    this.out.result({ map: buffer.name, bytes: text }, `${printable(label)}: ${text}\n`);
  }

  readonly line = (kind: "printk" | "iterator", text: string): void => {
    if (this.isDone) return;
    this.count++;
    if (this.out.isCsv) this.out.note(text);
    else this.out.result({ [kind]: text }, `${printable(text)}\n`);
  };
}
