import { Btf } from "../../btf/btf";
import type { Fd } from "../../sys/fd";
import { InfoReader } from "../../sys/info-reader";
import { loadedBtfBytes } from "../../sys/loaded-btf";
import { ObjectCursor, openById } from "../../sys/objects";
import { bpf_btf_info } from "../../uapi/bpf";

const USUAL_BYTES = 64 * 1024;
const MAX_BYTES_KEPT = 16 * 1024 * 1024;
/** The BTF that loaders brought, for a listing: most with one call, and none read twice. */
export class BtfCache {
  private readonly scratch = Buffer.allocUnsafeSlow(USUAL_BYTES);
  private readonly reader = new InfoReader(bpf_btf_info, {
    btf: this.scratch,
    btf_size: USUAL_BYTES,
  });
  private readonly kept = new Map<number, Buffer>();
  private keptBytes = 0;
  private last: { id: number; btf: Btf } | undefined;

  /** Empty for the BTF of the kernel or a module. */
  bytes(id: number): Buffer {
    const kept = this.kept.get(id);
    if (kept) return kept;
    using fd = openById("btf", id);
    return this.readAndKeep(id, fd);
  }

  /** The programs of one object follow one another, so only the last is kept parsed. */
  parsed(id: number): Btf {
    if (this.last?.id !== id) this.last = { id, btf: new Btf(this.bytes(id), undefined, {}) };
    return this.last.btf;
  }

  typeName(id: number, type: number): string {
    return this.parsed(id).type(type).name;
  }

  /** Whether any of the machine's holds this text. */
  anyMentions(text: string): boolean {
    const wanted = Buffer.from(text);
    const cursor = new ObjectCursor("btf");
    for (let fd = cursor.openNext(); fd; fd = cursor.openNext()) {
      try {
        if (this.readAndKeep(cursor.id, fd).includes(wanted)) return true;
      } finally {
        fd[Symbol.dispose]();
      }
    }
    return false;
  }

  private readAndKeep(id: number, fd: Fd): Buffer {
    const bytes = this.read(fd);
    this.keptBytes += bytes.length;
    if (this.keptBytes <= MAX_BYTES_KEPT) this.kept.set(id, bytes);
    return bytes;
  }

  private read(fd: Fd): Buffer {
    if (!this.reader.read(fd)) return loadedBtfBytes(fd);
    const { kernel_btf, btf_size } = this.reader.fields;
    if (kernel_btf) return Buffer.alloc(0);
    if (btf_size > USUAL_BYTES) return loadedBtfBytes(fd);
    return Buffer.from(this.scratch.subarray(0, btf_size));
  }
}

export function btfCache(): BtfCache {
  return new BtfCache();
}
