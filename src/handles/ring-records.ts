// Finds the records in a stretch of a ring buffer, up to one that is still being written.
import { BPF_RINGBUF_BUSY_BIT, BPF_RINGBUF_DISCARD_BIT, BPF_RINGBUF_HDR_SZ } from "../uapi/bpf";

export interface FoundRecords {
  /** In bytes, with headers and discarded records. The last record may end beyond the stretch. */
  readonly length: number;
  readonly count: number;
  /** The offset and the length of each record; or one length, if all have it and lie side by side. */
  readonly places: Int32Array | number;
}

/** The room that a record of this length takes, with its header. */
export function spanOf(length: number): number {
  return (BPF_RINGBUF_HDR_SZ + length + 7) & ~7;
}

export function findRecords(words: Int32Array, limit: number, places: Int32Array): FoundRecords {
  const end = words.length << 2;
  // The bundler makes module constants variables, which this loop would load again and again.
  const busy = BPF_RINGBUF_BUSY_BIT | 0;
  const discarded = BPF_RINGBUF_DISCARD_BIT | 0;
  const headerSize = BPF_RINGBUF_HDR_SZ | 0;
  const most = limit | 0;
  let length = 0;
  let count = 0;
  while (length < end && count < most) {
    const header = words[length >> 2] as number;
    if (header & busy) break;
    const start = length + headerSize;
    if (!(header & discarded)) {
      places[2 * count] = start;
      places[2 * count++ + 1] = header;
    }
    length = (start + (header & ~discarded) + 7) & ~7;
  }
  return { length, count, places };
}

/**
 * The fast path for a ring of one type of event: no header has to be read before the next is found.
 * Undefined unless the records that `findRecords` would find have one length, and none is discarded.
 */
export function findEqualRecords(words: Int32Array, limit: number): FoundRecords | undefined {
  const header = words[0];
  if (header === undefined || header & (BPF_RINGBUF_BUSY_BIT | BPF_RINGBUF_DISCARD_BIT))
    return undefined;
  const step = spanOf(header) >> 2;
  const end = Math.min(words.length, limit * step) | 0;
  let at = 0;
  while (at < end && words[at] === header) at += step;
  if (at < end && !((words[at] as number) & BPF_RINGBUF_BUSY_BIT)) return undefined;
  return { length: at << 2, count: at / step, places: header };
}
