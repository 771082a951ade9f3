import { Recent, viewOf } from "../../../base";
import {
  addValue,
  type Btf,
  bytesAt,
  EventView,
  type EventViewOptions,
  type RecordMeasure,
  recordMeasure,
  type Shape,
  shapeForLength,
  shapeOf,
  type TypeId,
} from "../../../btf";
import type { PerfEvent } from "../../../map";
import {
  type Field,
  hexLines,
  JsonWriter,
  START,
  type Template,
  TemplateBuilder,
  writeByteList,
} from "../../../text";
import { PERF_RECORD_LOST, PERF_RECORD_SAMPLE } from "../../../uapi";
import type { Context } from "../../command";
import type { Output } from "../../output/output";
import { ReadableRecords } from "../shared/readable-records";
import { printsMembers } from "./view-arguments";

const NANOSECONDS = 1_000_000_000n;

const MOST_LENGTHS = 256;

type PerfSample = Extract<PerfEvent, { kind: "sample" }>;

function heading({ time, cpu, index }: PerfSample): string {
  return `@${time / NANOSECONDS}.${String(time % NANOSECONDS).padStart(9, "0")} CPU: ${cpu} index: ${index}`;
}

/** Prints the records of `map event_pipe`: their bytes, and their members if a type is given. */
export class EventPrinter {
  private readonly templateFor: (length: number) => Template;
  /** Of the sample that is being printed. */
  private sample: PerfSample | undefined;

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
    const shape = type && shapeOf(type.btf, type.typeId);
    const templates = new Recent<number, Template>(MOST_LENGTHS);
    this.templateFor = (length) =>
      templates.get(length) ??
      templates.remember(length, () => this.template(shape, length, isPerf));
    if (!type) return;
    if (options.where !== undefined) this.filter = new EventView(type.btf, type.typeId, options);
    if (!context.options.human && !this.filter && Object.keys(options.as ?? {}).length > 0)
      out.warn("'as' changes what is printed only with --human");
    if (!printsMembers(context)) return;
    const view = new EventView(type.btf, type.typeId, {
      as: context.options.human ? options.as : { value: "raw" },
    });
    this.measure = recordMeasure(view, out.warn);
    out.guessed(view.guesses);
    this.readable = new ReadableRecords(view, out, { extras: isPerf ? ["cpu", "timestamp"] : [] });
  }

  /** False if `where` leaves it out. */
  ringRecord(data: DataView, at: number, length: number): boolean {
    if (this.filter && !this.passes(bytesAt(data, at, length))) return false;
    this.print(data, at, length);
    return true;
  }

  /** True for a sample that is printed. */
  perfEvent(event: PerfEvent): boolean {
    if (event.kind === "lost") {
      const { cpu, index, id, count } = event;
      if (!this.out.isCsv)
        this.out.result(
          { type: PERF_RECORD_LOST, cpu, index, lost: { id, count } },
          `lost ${count} events\n`,
        );
      return false;
    }
    if (!this.passes(event.data)) return false;
    this.sample = event;
    this.print(viewOf(event.data), 0, event.data.length);
    return true;
  }

  finish(): void {
    const advice = this.hasMatched ? undefined : this.filter?.advice;
    if (advice) this.out.warn(advice);
    if (this.untested > 0)
      this.out.warn(
        `${this.untested} records were too short for the type, so 'where' left them out`,
      );
  }

  private print(data: DataView, at: number, length: number): void {
    const { out, sample, readable } = this;
    if (readable) {
      const used = this.measure?.(data, at, length, sample !== undefined) ?? 0;
      readable.add(data, at, used, sample && [sample.cpu, sample.time]);
      return;
    }
    out.json?.raw("");
    this.templateFor(length)(out.stdout, data, at);
    out.endItem();
  }

  private passes(data: Buffer): boolean {
    if (this.filter && data.length < this.filter.shortest) this.untested++;
    const passes = this.filter?.matches(data) ?? true;
    this.hasMatched ||= passes;
    return passes;
  }

  /** bpftool's form. One buffer may carry records of several types, so a short one does not end the stream. */
  private template(whole: Shape | undefined, length: number, isPerf: boolean): Template {
    const error =
      whole && length < whole.size ? `not decoded: the type needs ${whole.size} bytes` : undefined;
    const shape = whole && !error ? (shapeForLength(whole, length) ?? whole) : undefined;
    const builder = new TemplateBuilder(this.out.json ?? new JsonWriter(this.out.stdout, true));
    const ofSample =
      (text: (it: PerfSample) => unknown): Field =>
      (out) =>
        out.text(`${text(this.sample as PerfSample)}`);
    if (this.out.json) {
      const number = (name: "cpu" | "index" | "time") => () =>
        builder.jsonHole(
          ofSample((it) => it[name]),
          START,
        );
      const bytes = (): void =>
        builder.jsonHole((out, data, at) => writeByteList(out, data, at, length), START);
      builder.json.value({
        ...(isPerf
          ? {
              type: PERF_RECORD_SAMPLE,
              cpu: number("cpu"),
              index: number("index"),
              timestamp: number("time"),
            }
          : { size: length }),
        data: length > 0 ? [bytes] : [],
        error,
        formatted: shape && (() => addValue(builder, shape, START, { plain: false })),
      });
      return builder.build();
    }
    builder.out.text(isPerf ? "== " : `== size: ${length}`);
    if (isPerf) builder.hole(ofSample(heading), START);
    builder.out.text(` =====\n${error ? `${error}\n` : ""}`);
    if (shape) addValue(builder, shape, START, { plain: true });
    else builder.hole(hexLines(length), START);
    builder.out.text("\n");
    return builder.build();
  }
}
