import { SystemError } from "../../../base";
import {
  type BpfMap,
  PerfBufferReader,
  type PerfEvent,
  type PerfSlot,
  type RecordBatch,
  RingBufferReader,
} from "../../../map";
import type { Context } from "../../command";
import { reword } from "../../reword";
import { follow, type Limits, withRest } from "../shared/follow";
import type { EventPrinter } from "./event-view";

export async function pipeRingBuffer(
  map: BpfMap,
  printer: EventPrinter,
  limits: Limits,
  context: Context,
): Promise<void> {
  using reader = reword("failed to map the ring buffer", () => new RingBufferReader(map));
  await follow<RecordBatch>(limits, context, {
    batches: (stopper, left) =>
      withRest(reader.peekBatches(left, stopper), () => reader.peek(left())),
    // A record leaves the ring only once all of its text is written.
    async print(batch, _, paced) {
      let [printed, done] = [0, 0];
      const [ends, printedEnds] = [[] as number[], [] as number[]];
      batch.forEach((offset, length, view) => {
        if (printer.ringRecord(view, offset, length)) printed++;
        ends.push(offset + length);
        printedEnds.push(paced.position);
      });
      const release = (written: number): void => {
        while ((printedEnds[done] ?? Infinity) <= written) done++;
        if (done > 0) reader.releaseUpTo(batch.positionAfter(ends[done - 1] as number));
      };
      await paced.flush(release);
      // `where` may have left every record out, and then nothing was written.
      release(paced.position);
      return printed;
    },
    loss: () => ({
      count: reader.overwrittenBytes,
      unit: "bytes of records",
      why: "the ring wrote over them before they were read",
    }),
  });
}

export async function pipePerfBuffer(
  map: BpfMap,
  slot: PerfSlot | undefined,
  printer: EventPrinter,
  limits: Limits,
  context: Context,
): Promise<void> {
  using reader = reword(
    {
      message: ({ reason, errno }) => `failed to create perf buffer: ${reason} (${errno})`,
      only: SystemError,
    },
    () => new PerfBufferReader(map, { slots: slot && [slot] }),
  );
  let lost = 0n;
  await follow<PerfEvent[]>(limits, context, {
    batches: (stopper) => withRest(reader.batches(stopper), () => reader.read()),
    print(events, left) {
      let printed = 0;
      for (const event of events) {
        if (printed === left) break;
        if (event.kind === "lost") lost += BigInt(event.count);
        if (printer.perfEvent(event)) printed++;
      }
      return printed;
    },
    loss: () => ({ count: lost, unit: "events", why: "their buffer was full", isShown: true }),
  });
}
