// Finds the records in a stretch of a ring buffer, up to one that is still being written.
import { BPF_RINGBUF_BUSY_BIT, BPF_RINGBUF_DISCARD_BIT, BPF_RINGBUF_HDR_SZ } from "../../uapi/bpf";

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
 * Undefined unless every record in the stretch, up to the limit, is complete and has one length.
 */
export function findEqualRecords(words: Int32Array, limit: number): FoundRecords | undefined {
  const header = words[0];
  if (header === undefined || header & (BPF_RINGBUF_BUSY_BIT | BPF_RINGBUF_DISCARD_BIT))
    return undefined;
  const step = spanOf(header) >> 2;
  const count = Math.min(Math.ceil(words.length / step), limit);
  const quarter = (count >> 2) * step;
  for (let at = 4 * quarter; at < count * step; at += step)
    if (words[at] !== header) return undefined;
  if (!quartersRepeat(words, header, step, quarter)) return undefined;
  return { length: (count * step) << 2, count, places: header };
}

/** Reads four places at a time, so that the waits for memory overlap. `| 0` spares overflow checks. */
function quartersRepeat(words: Int32Array, header: number, step: number, quarter: number): boolean {
  const half = (2 * quarter) | 0;
  for (let at = 0; at < quarter; at = (at + step) | 0) {
    const second = (at + quarter) | 0;
    const differences =
      ((words[at] as number) ^ header) |
      ((words[second] as number) ^ header) |
      ((words[(at + half) | 0] as number) ^ header) |
      ((words[(second + half) | 0] as number) ^ header);
    if (differences !== 0) return false;
  }
  return true;
}

export type RecordVisitor = (offset: number, length: number, view: DataView) => void;

/** Four calls a turn, since V8 checks its assumptions about `visit` and `view` anew in each. */
export function visitEqualRecords(
  view: DataView,
  count: number,
  length: number,
  visit: RecordVisitor,
): void {
  const span = spanOf(length);
  const end = (count * span) | 0;
  let at = BPF_RINGBUF_HDR_SZ | 0;
  for (let odd = count & 3; odd > 0; odd--, at += span) visit(at, length, view);
  while (at <= end) {
    visit(at, length, view);
    at = (at + span) | 0;
    visit(at, length, view);
    at = (at + span) | 0;
    visit(at, length, view);
    at = (at + span) | 0;
    visit(at, length, view);
    at = (at + span) | 0;
  }
}

export function visitRecords(
  view: DataView,
  count: number,
  places: Int32Array,
  visit: RecordVisitor,
): void {
  const end = count << 1;
  let at = 0;
  for (let odd = count & 3; odd > 0; odd--, at += 2)
    visit(places[at] as number, places[at + 1] as number, view);
  for (; at < end; at = (at + 8) | 0) {
    visit(places[at] as number, places[(at + 1) | 0] as number, view);
    visit(places[(at + 2) | 0] as number, places[(at + 3) | 0] as number, view);
    visit(places[(at + 4) | 0] as number, places[(at + 5) | 0] as number, view);
    visit(places[(at + 6) | 0] as number, places[(at + 7) | 0] as number, view);
  }
}
