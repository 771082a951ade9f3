import { bytesAt } from "../../../btf";
import { printable } from "../../../text";
import type { TracedBuffer, TraceListener } from "../../../trace";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { membersText } from "../map/change-view";
import { ReadableRecords } from "../shared/readable-records";

/** Prints a trace's events: as a table if there is one buffer, and otherwise as lines that start with the buffer's name. */
export class TracePrinter implements TraceListener {
  /** The events so far. */
  count = 0;
  private readonly printers = new Map<TracedBuffer, ReadableRecords>();

  constructor(
    buffers: readonly TracedBuffer[],
    private readonly out: Output,
    private readonly limit: number,
  ) {
    const shown = buffers.filter(({ isLeftOut }) => !isLeftOut);
    if (out.isCsv && (shown.length > 1 || shown.some(({ view }) => !view)))
      throw new CommandError("--csv needs an object with one buffer, whose type is known");
    for (const buffer of out.json || shown.length === 1 ? shown : []) {
      if (buffer.view)
        this.printers.set(
          buffer,
          new ReadableRecords(buffer.view, out, { fixed: { map: buffer.name } }),
        );
    }
  }

  get isDone(): boolean {
    return this.count >= this.limit;
  }

  record(buffer: TracedBuffer, data: DataView, at: number, length: number): void {
    if (this.isDone) return;
    this.count++;
    const printer = this.printers.get(buffer);
    if (printer) {
      printer.add(data, at, length);
      return;
    }
    const bytes = bytesAt(data, at, length);
    const value = buffer.view?.read(bytes);
    const text = value === undefined ? bytes.toString("hex") : membersText(value);
    this.out.result({ map: buffer.name, bytes: text }, `${printable(buffer.name)}: ${text}\n`);
  }

  readonly line = (text: string): void => {
    if (this.isDone) return;
    this.count++;
    if (this.out.isCsv) this.out.note(text);
    else this.out.result({ printk: text }, `${printable(text)}\n`);
  };
}
