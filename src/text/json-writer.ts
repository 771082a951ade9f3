import type { ByteWriter } from "./byte-writer";

/** A member that is undefined is left out. A function writes one value itself. */
export type JsonValue =
  | null
  | boolean
  | number
  | bigint
  | string
  | readonly JsonValue[]
  | JsonRecord
  | ((json: JsonWriter) => void);

export type JsonRecord = { readonly [name: string]: JsonValue | undefined };

const INDENT = "    ";

/** Whether JSON.stringify, which is several times as fast, can write all of it. */
function isOrdinary(container: object): boolean {
  for (const value of Object.values(container)) {
    if (typeof value === "bigint" || typeof value === "function") return false;
    if (typeof value === "object" && value !== null && !isOrdinary(value)) return false;
  }
  return true;
}

/** Streams JSON with bpftool's spacing, in which only object members start a new line. */
export class JsonWriter {
  private readonly closers: string[] = [];
  private needsComma = false;
  private afterName = false;

  /** `margin` is the depth at which the text will stand, if it is part of a larger value. */
  constructor(
    readonly out: ByteWriter,
    readonly pretty: boolean,
    private readonly margin = 0,
  ) {}

  get indentation(): number {
    return this.margin + this.closers.length;
  }

  /** How many arrays and objects are open. */
  get depth(): number {
    return this.closers.length;
  }

  /** Whether the next thing to write is a member's name. */
  get expectsName(): boolean {
    return this.closers.at(-1) === "}" && !this.afterName;
  }

  /** Whether a member's name has been written, and its value not yet. */
  get awaitsValue(): boolean {
    return this.afterName;
  }

  beginObject(): void {
    this.begin("{", "}");
  }

  beginArray(): void {
    this.begin("[", "]");
  }

  /** Closes the innermost array or object. */
  end(): void {
    const closer = this.closers.pop() ?? "";
    this.out.text(this.needsComma ? this.lineBreak() + closer : closer);
    this.needsComma = true;
  }

  name(name: string): void {
    const colon = this.pretty ? ": " : ":";
    this.out.text((this.needsComma ? "," : "") + this.lineBreak() + JSON.stringify(name) + colon);
    this.needsComma = false;
    this.afterName = true;
  }

  /** Writes text that is a JSON value already. With "", the caller then writes one to `out`. */
  raw(text: string): void {
    this.out.text(this.needsComma ? `,${text}` : text);
    this.needsComma = true;
    this.afterName = false;
  }

  value(value: JsonValue): void {
    if (typeof value === "string") {
      this.raw(JSON.stringify(value));
    } else if (typeof value === "function") {
      value(this);
    } else if (typeof value !== "object" || value === null) {
      this.raw(String(value));
    } else if (!this.pretty && isOrdinary(value)) {
      this.raw(JSON.stringify(value));
    } else if (Array.isArray(value)) {
      this.beginArray();
      for (const item of value) this.value(item);
      this.end();
    } else {
      this.beginObject();
      this.members(value as JsonRecord);
      this.end();
    }
  }

  /** Adds members to the open object. */
  members(record: JsonRecord): void {
    for (const name in record) {
      const value = record[name];
      if (value === undefined) continue;
      this.name(name);
      this.value(value);
    }
  }

  /** Lets another top-level value follow without a comma. */
  reset(): void {
    this.needsComma = false;
  }

  private begin(opener: string, closer: string): void {
    this.raw(opener);
    this.closers.push(closer);
    this.needsComma = false;
  }

  private lineBreak(): string {
    return this.pretty ? `\n${INDENT.repeat(this.indentation)}` : "";
  }
}
