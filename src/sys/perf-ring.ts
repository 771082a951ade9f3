import { pageSize } from "../../native-shims/libc";
import { TsbpfError } from "../base/errors";
import { perf_event_header, perf_event_mmap_page } from "../uapi/perf-event";
import type { Fd } from "./fd";
import { Mapping } from "./mmap";
import { SharedCounter } from "./shared-counter";

const { type: TYPE, misc: MISC, size: SIZE } = perf_event_header.fields;
const { data_head: HEAD, data_tail: TAIL } = perf_event_mmap_page.fields;

/** One record of a perf event, copied out of its ring. */
export interface PerfRecord {
  /** One of PERF_RECORD_*. */
  readonly type: number;
  readonly misc: number;
  /** What follows the header. */
  readonly body: Buffer;
}

/** The memory into which the kernel writes one perf event's records, of whatever kind. */
export class PerfRing implements Disposable {
  private readonly mapping: Mapping;
  private readonly head: SharedCounter;
  private readonly tail: SharedCounter;
  private readonly data: Buffer;
  private closed = false;

  /** `pages` must be a power of two. `event` stays its owner's, and is readable when records wait. */
  constructor(event: Fd, pages: number) {
    const page = pageSize();
    this.mapping = new Mapping(event, { length: (1 + pages) * page, writable: true });
    this.head = new SharedCounter(this.mapping, HEAD[1]);
    this.tail = new SharedCounter(this.mapping, TAIL[1]);
    this.data = this.mapping.view(page);
  }

  /** Takes the records that are waiting. */
  read(): PerfRecord[] {
    if (this.closed) throw new TsbpfError("this reader is closed");
    const { data } = this;
    const tail = this.tail.load();
    const head = this.head.load();
    if (head === tail) return [];
    const bytes = Buffer.allocUnsafe(Number(head - tail));
    const copied = data.copy(bytes, 0, Number(tail % BigInt(data.length)));
    data.copy(bytes, copied);
    this.tail.store(head);

    const records: PerfRecord[] = [];
    for (let at = 0; at < bytes.length; ) {
      const end = at + bytes.readUInt16LE(at + SIZE[1]);
      records.push({
        type: bytes.readUInt32LE(at + TYPE[1]),
        misc: bytes.readUInt16LE(at + MISC[1]),
        body: bytes.subarray(at + perf_event_header.size, end),
      });
      at = end;
    }
    return records;
  }

  [Symbol.dispose](): void {
    this.closed = true;
    this.mapping[Symbol.dispose]();
  }
}
