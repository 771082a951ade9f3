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
import { PacedOutput } from "../../output/paced";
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
  using paced = new PacedOutput(out, signal);
  let left = limit;
  // A record leaves the ring only once all of its text is written.
  const print = async (batch: RecordBatch): Promise<void> => {
    const ends = batch.ends();
    const printedEnds = Array.from(batch, (record) => {
      if (printer.ringRecord(record)) left--;
      return paced.position;
    });
    let done = 0;
    const release = (written: number): void => {
      while ((printedEnds[done] ?? Infinity) <= written) done++;
      if (done > 0) reader.releaseUpTo(ends[done - 1] as bigint);
    };
    await paced.flush(release);
    // `where` may have left every record out, and then nothing was written.
    release(paced.position);
  };
  out.beginList();
  await paced.flush();
  for await (const batch of left > 0 ? reader.peekBatches(() => left, { signal }) : []) {
    await print(batch);
    if (left === 0) break;
  }
  const last = reader.peek(left);
  if (last) await print(last);
  out.endList();
  await paced.flush();
  const lost = reader.overwrittenBytes;
  if (lost > 0n) out.warn(`the ring wrote over ${lost} bytes of records before they were read`);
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
  using paced = new PacedOutput(out, signal);
  let left = limit;
  const print = (events: PerfEvent[] = []): Promise<void> => {
    for (const event of events) {
      if (left === 0) break;
      if (printer.perfEvent(event)) left--;
    }
    return paced.flush();
  };
  out.beginList();
  await print();
  for await (const batch of left > 0 ? reader.batches({ signal }) : []) {
    await print(batch);
    if (left === 0) break;
  }
  await print(reader.read());
  out.endList();
  await paced.flush();
}
