/** Most changes to existing BTF name a few strings, and this many searches cost less than an index. */
const SEARCHES_BEFORE_INDEXING = 32;

/** NUL-terminated strings, each stored once, as BTF and ELF both keep them. */
export class StringTable {
  private readonly offsets = new Map<string, number>();
  private searches = 0;
  private isIndexed = false;
  private added = "";
  private length: number;
  /** `initial` after a NUL, with one character for each byte so that offsets stay true. */
  private readonly bytewise: string;

  /** The strings of `initial` keep their offsets. Those of split BTF start at `origin`. */
  constructor(
    private readonly initial: Buffer = Buffer.alloc(1),
    private readonly origin = 0,
  ) {
    this.length = origin + initial.length;
    this.bytewise = `\0${initial.toString("latin1")}`;
    if (origin > 0) this.offsets.set("", 0);
  }

  add(text: string): number {
    let offset = this.offsets.get(text) ?? this.findInitial(text);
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

  private findInitial(text: string): number | undefined {
    if (this.isIndexed) return undefined;
    // Only ASCII reads the same bytewise.
    const isAscii = Buffer.byteLength(text) === text.length;
    const maySearch = isAscii && this.searches++ < SEARCHES_BEFORE_INDEXING;
    const at = maySearch ? this.bytewise.indexOf(`\0${text}\0`) : -1;
    if (at >= 0) return this.origin + at;
    this.indexInitial();
    return this.offsets.get(text);
  }

  private indexInitial(): void {
    const { initial, bytewise, offsets } = this;
    const isAscii = !/[\x80-\xff]/.test(bytewise);
    let start = 0;
    for (const part of bytewise.split("\0").slice(1, -1)) {
      const text = isAscii ? part : initial.toString("utf8", start, start + part.length);
      if (!offsets.has(text)) offsets.set(text, this.origin + start);
      start += part.length + 1;
    }
    this.isIndexed = true;
  }
}
