import { SystemError } from "../../../base";
import {
  type BpfMap,
  PerfBufferReader,
  type PerfEvent,
  type PerfSlot,
  RingBufferReader,
} from "../../../map";
import type { Context } from "../../command";
import { reword } from "../../reword";
import type { EventPrinter } from "./event-view";

// Both print until `limit` records or a signal, and then once more what has arrived meanwhile.

export async function pipeRingBuffer(
  map: BpfMap,
  printer: EventPrinter,
  limit: number,
  { out, signals }: Context,
): Promise<void> {
  const signal = signals.hold();
  using reader = reword("failed to map the ring buffer", () => new RingBufferReader(map));
  let left = limit;
  const print = (records: Iterable<Buffer> = []): void => {
    for (const record of records) {
      printer.ringRecord(record);
      left--;
    }
    out.stdout.flush();
  };
  out.beginList();
  print();
  for await (const batch of reader.batches({ signal, limit })) print(batch);
  print(reader.read(left));
  out.endList();
}

export async function pipePerfBuffer(
  map: BpfMap,
  slot: PerfSlot | undefined,
  printer: EventPrinter,
  limit: number,
  { out, signals }: Context,
): Promise<void> {
  const signal = signals.hold();
  using reader = reword(
    {
      message: ({ reason, errno }) => `failed to create perf buffer: ${reason} (${errno})`,
      only: SystemError,
    },
    () => new PerfBufferReader(map, { slots: slot && [slot] }),
  );
  let left = limit;
  const print = (events: PerfEvent[] = []): void => {
    for (const event of events) {
      if (left === 0) break;
      printer.perfEvent(event);
      if (event.kind === "sample") left--;
    }
    out.stdout.flush();
  };
  out.beginList();
  print();
  for await (const batch of left > 0 ? reader.batches({ signal }) : []) {
    print(batch);
    if (left === 0) break;
  }
  print(reader.read());
  out.endList();
}
