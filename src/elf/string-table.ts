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
    // One character for each byte, so that offsets stay true. Only ASCII reads the same that way.
    const bytewise = initial.toString("latin1");
    const isAscii = !/[\x80-\xff]/.test(bytewise);
    let start = 0;
    for (const part of bytewise.split("\0").slice(0, -1)) {
      const text = isAscii ? part : initial.toString("utf8", start, start + part.length);
      if (!this.offsets.has(text)) this.offsets.set(text, origin + start);
      start += part.length + 1;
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
