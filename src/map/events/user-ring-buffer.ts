import { pageSize } from "../../../native-shims/libc";
import { TsbpfError } from "../../base/errors";
import { Mapping } from "../../sys/mmap";
import { Resources } from "../../sys/resources";
import { SharedCounter } from "../../sys/shared-counter";
import { BPF_MAP_TYPE_USER_RINGBUF, BPF_RINGBUF_HDR_SZ } from "../../uapi/bpf";
import type { BpfMap } from "../map";
import { spanOf } from "./ring-records";

/**
 * Writes records into a user ring buffer, which a program takes with `bpf_user_ringbuf_drain`. A
 * ring can have one writer at a time.
 * @throws SystemError if the ring cannot be mapped.
 * @throws TsbpfError if the map is no user ring buffer, a record could never fit, or the writer is closed.
 * @kernel Linux 6.1
 */
export class UserRingBufferWriter implements Disposable {
  private readonly resources: Resources;
  private readonly consumer: SharedCounter;
  private readonly producer: SharedCounter;
  /** The data twice in a row, so that no record has to be split. */
  private readonly data: Buffer;
  private readonly size: number;
  private closed = false;

  /** The map must be open for writing. The writer does not need it to stay open. */
  constructor(map: BpfMap) {
    const { type, max_entries: size } = map.info();
    if (type !== BPF_MAP_TYPE_USER_RINGBUF) throw new TsbpfError("map is not a user ring buffer");
    const page = pageSize();
    using resources = new Resources();
    const kernels = resources.add(new Mapping(map.fd, { length: page }));
    const ours = resources.add(
      new Mapping(map.fd, { length: page + 2 * size, offset: page, writable: true }),
    );
    this.consumer = new SharedCounter(kernels, 0);
    this.producer = new SharedCounter(ours, 0);
    this.data = ours.view(page);
    this.size = size;
    this.resources = resources.move().releaseWith(this);
  }

  /** False, and nothing is written, if the ring has no room until a program has drained it. */
  write(record: Uint8Array): boolean {
    if (this.closed) throw new TsbpfError("this writer is closed");
    if (record.length > this.size - BPF_RINGBUF_HDR_SZ) {
      throw new TsbpfError(
        `a record of ${record.length} bytes does not fit in a ring of ${this.size}`,
      );
    }
    const span = spanOf(record.length);
    const position = this.producer.load();
    if (Number(position - this.consumer.load()) + span > this.size) return false;
    const start = Number(position % BigInt(this.size));
    this.data.writeBigUInt64LE(BigInt(record.length), start);
    this.data.set(record, start + BPF_RINGBUF_HDR_SZ);
    this.producer.store(position + BigInt(span));
    return true;
  }

  [Symbol.dispose](): void {
    this.closed = true;
    this.resources[Symbol.dispose]();
  }
}
