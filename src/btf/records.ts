import { readCString } from "../base/bytes";
import type { Btf } from "./btf";
import { checkRecords } from "./check";
import { RecordView } from "./record-view";

/**
 * Every type of a Btf and of its base, undecoded, for work that visits them all. Each id and string
 * offset is checked once here, so the accessors check nothing.
 */
export class TypeRecords extends RecordView {
  declare readonly strings: Buffer;

  constructor(readonly btf: Btf) {
    const parts = btf.base ? [btf.base, btf] : [btf];
    const own = parts.map(({ sections: { words } }) =>
      Buffer.from(words.buffer, words.byteOffset, words.byteLength),
    );
    const { buffer, byteOffset, length } = joined(own);
    super(
      new Int32Array(buffer, byteOffset, length / 4),
      new Uint32Array(btf.endId),
      new Uint8Array(btf.endId),
      new Uint8Array(btf.endId),
      joined(parts.map((part) => part.sections.strings)),
    );
    for (const { table, firstId } of parts) {
      const shift = firstId === btf.firstId ? (btf.base?.sections.words.length ?? 0) : 0;
      this.starts.set(shift ? table.offsets.map((at) => at + shift) : table.offsets, firstId);
      this.kinds.set(table.kinds, firstId);
    }
    checkRecords(this);
  }

  string(offset: number): string {
    return readCString(this.strings, offset);
  }
}

function joined(parts: readonly Buffer[]): Buffer {
  return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
}
