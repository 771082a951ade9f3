import { viewOf } from "../../../base";
import { type Btf, recordFormatter, type TypeId, type ValueFormatter } from "../../../btf";
import type { PerfEvent } from "../../../map";
import { hexLines, type JsonRecord, JsonWriter } from "../../../text";
import { PERF_RECORD_LOST, PERF_RECORD_SAMPLE } from "../../../uapi";
import type { Output } from "../../output/output";

const NANOSECONDS = 1_000_000_000n;

/** Prints the records of `map event_pipe`: their bytes, and their members if a type is given. */
export class EventPrinter {
  private readonly format: ValueFormatter | undefined;
  private readonly typeSize: number;

  constructor(
    private readonly out: Output,
    type: { btf: Btf; typeId: TypeId } | undefined,
  ) {
    this.format = type && recordFormatter(type.btf, type.typeId, { plain: !out.json });
    this.typeSize = type?.btf.sizeOf(type.typeId) ?? 0;
  }

  ringRecord(data: Buffer): void {
    if (this.out.json) this.jsonRecord({ size: data.length }, data);
    else this.plainRecord(`size: ${data.length}`, data);
  }

  perfEvent(event: PerfEvent): void {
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
