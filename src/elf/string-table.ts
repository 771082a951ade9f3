/** NUL-terminated strings, each stored once, as BTF and ELF both keep them. */
export class StringTable {
  private readonly offsets = new Map<string, number>();
  private readonly initial: Buffer;
  private added = "";
  private length: number;

  /** The strings of `initial` keep their offsets. Those of split BTF start at `origin`. */
  constructor(initial: Buffer = Buffer.alloc(1), origin = 0) {
    this.initial = initial;
    this.length = origin + initial.length;
    if (origin > 0) this.offsets.set("", 0);
    for (let start = 0, end = initial.indexOf(0); end >= 0; end = initial.indexOf(0, start)) {
      const text = initial.toString("utf8", start, end);
      if (!this.offsets.has(text)) this.offsets.set(text, origin + start);
      start = end + 1;
    }
  }

  add(text: string): number {
    let offset = this.offsets.get(text);
    if (offset === undefined) {
      offset = this.length;
      this.added += `${text}\0`;
      this.length += Buffer.byteLength(text) + 1;
      this.offsets.set(text, offset);
    }
    return offset;
  }

  encode(): Buffer {
    return Buffer.concat([this.initial, Buffer.from(this.added)]);
  }
}
