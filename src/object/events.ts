import type { PerfBufferReader } from "../map/events/perf-buffer";
import { RingBufferReader } from "../map/events/ring-buffer";
import { type StreamOptions, wokenBy } from "../sys/event-wait";
import { Resources } from "../sys/resources";

export interface EventOptions extends StreamOptions {
  /** Hears of the samples that a full perf buffer dropped. A ring buffer's program knows itself. */
  onLost?(count: bigint): void;
}

/** A record with its bytes, which have what a value cannot show, such as the text after a NUL. */
export interface EventRecord<T> {
  /** Members that a short record does not reach are left out. */
  readonly value: T;
  readonly bytes: Buffer;
}

export function decodeEvents<T>(
  source: PerfBufferReader | RingBufferReader,
  decode: (bytes: Buffer) => T,
  options: EventOptions,
): AsyncGenerator<T> {
  const events = afterFirstStep(source, decode, options);
  // Only a generator that has started closes its reader when it is told to return.
  void events.next();
  return events;
}

async function* afterFirstStep<T>(
  source: PerfBufferReader | RingBufferReader,
  decode: (bytes: Buffer) => T,
  options: EventOptions,
): AsyncGenerator<T> {
  using reader = source;
  using listening = new Resources();
  // The loop may not be running when the signal comes.
  const close = (): void => reader[Symbol.dispose]();
  const listeners = options.signal && wokenBy(options.signal).add(close);
  listening.defer(() => listeners?.delete(close));
  if (options.signal?.aborted) close();
  yield undefined as never;
  if (reader instanceof RingBufferReader) {
    for await (const record of reader.records(options)) yield decode(record);
    return;
  }
  for await (const event of reader.events(options)) {
    if (event.kind === "sample") yield decode(event.data);
    else options.onLost?.(event.count);
  }
}
