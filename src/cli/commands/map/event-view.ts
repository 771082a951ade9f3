import { viewOf } from "../../../base";
import {
  type Btf,
  EventView,
  type EventViewOptions,
  type RecordMeasure,
  recordFormatter,
  recordMeasure,
  type TypeId,
  type Value,
  type ValueFormatter,
} from "../../../btf";
import type { PerfEvent } from "../../../map";
import { hexLines, type JsonRecord, JsonWriter } from "../../../text";
import { PERF_RECORD_LOST, PERF_RECORD_SAMPLE } from "../../../uapi";
import type { Context } from "../../command";
import type { Output } from "../../output/output";
import { ReadableRecords } from "../shared/readable-records";
import { printsMembers } from "./view-arguments";

const NANOSECONDS = 1_000_000_000n;

/** Prints the records of `map event_pipe`: their bytes, and their members if a type is given. */
export class EventPrinter {
  private readonly format: ValueFormatter | undefined;
  private readonly typeSize: number;

  private readonly out: Output;
  /** Defined under `where`. */
  private readonly filter: EventView | undefined;
  private readonly readable: ReadableRecords | undefined;
  private readonly measure: RecordMeasure | undefined;
  private hasMatched = false;
  private untested = 0;

  constructor(
    type: { btf: Btf; typeId: TypeId } | undefined,
    options: EventViewOptions,
    isPerf: boolean,
    context: Context,
  ) {
    const { out } = context;
    this.out = out;
    this.format = type && recordFormatter(type.btf, type.typeId, { plain: !out.json });
    this.typeSize = type?.btf.sizeOf(type.typeId) ?? 0;
    if (!type) return;
    if (options.where !== undefined) this.filter = new EventView(type.btf, type.typeId, options);
    if (!printsMembers(context)) return;
    const view = new EventView(type.btf, type.typeId, {
      as: context.options.human ? options.as : { value: "raw" },
    });
    this.measure = recordMeasure(view, out.warn);
    out.guessed(view.guesses);
    this.readable = new ReadableRecords(view, out, { extras: isPerf ? ["cpu", "timestamp"] : [] });
  }

  /** False if `where` leaves it out. */
  ringRecord(data: Buffer): boolean {
    if (!this.passes(data)) return false;
    if (this.readable) this.addReadable(data, false);
    else if (this.out.json) this.jsonRecord({ size: data.length }, data);
    else this.plainRecord(`size: ${data.length}`, data);
    return true;
  }

  /** True for a sample that is printed. */
  perfEvent(event: PerfEvent): boolean {
    if (event.kind === "sample" && !this.passes(event.data)) return false;
    if (this.readable && event.kind === "sample")
      this.addReadable(event.data, true, [event.cpu, event.time]);
    else if (!this.out.isCsv) this.bpftoolEvent(event);
    return event.kind === "sample";
  }

  finish(): void {
    const advice = this.hasMatched ? undefined : this.filter?.advice;
    if (advice) this.out.warn(advice);
    if (this.untested > 0)
      this.out.warn(
        `${this.untested} records were too short for the type, so 'where' left them out`,
      );
  }

  private addReadable(bytes: Buffer, isPadded: boolean, extras?: readonly Value[]): void {
    const data = viewOf(bytes);
    this.readable?.add(data, 0, this.measure?.(data, 0, bytes.length, isPadded) ?? 0, extras);
  }

  private passes(data: Buffer): boolean {
    if (this.filter && data.length < this.filter.shortest) this.untested++;
    const passes = this.filter?.matches(data) ?? true;
    this.hasMatched ||= passes;
    return passes;
  }

  private bpftoolEvent(event: PerfEvent): void {
    const { cpu, index } = event;
    if (event.kind === "lost") {
      const { id, count } = event;
      this.out.result(
        { type: PERF_RECORD_LOST, cpu, index, lost: { id, count } },
        `lost ${count} events\n`,
      );
    } else if (this.out.json) {
      this.jsonRecord({ type: PERF_RECORD_SAMPLE, cpu, index, timestamp: event.time }, event.data);
    } else {
      const fraction = String(event.time % NANOSECONDS).padStart(9, "0");
      this.plainRecord(
        `@${event.time / NANOSECONDS}.${fraction} CPU: ${cpu} index: ${index}`,
        event.data,
      );
    }
  }

  private jsonRecord(heading: JsonRecord, data: Buffer): void {
    const error = this.shortfall(data);
    this.out.item((json) => {
      json.beginObject();
      json.members(heading);
      json.name("data");
      json.beginArray();
      if (data.length > 0) json.raw(data.join(","));
      json.end();
      if (error) json.members({ error });
      else if (this.format) {
        json.name("formatted");
        this.format(json, data);
      }
      json.end();
    });
  }

  private plainRecord(heading: string, data: Buffer): void {
    const { stdout } = this.out;
    const error = this.shortfall(data);
    stdout.text(`== ${heading} =====\n${error ? `${error}\n` : ""}`);
    if (this.format && !error) this.format(new JsonWriter(stdout, true), data);
    else hexLines(data.length)(stdout, viewOf(data), 0);
    stdout.text("\n");
  }

  /** One buffer may carry records of several types, so a short one does not end the stream. */
  private shortfall({ length }: Buffer): string | undefined {
    return length < this.typeSize
      ? `not decoded: the type needs ${this.typeSize} bytes`
      : undefined;
  }
}
