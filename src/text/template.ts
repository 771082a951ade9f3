import { viewOf } from "../base/bytes";
import { ByteWriter, collectText } from "./byte-writer";
import { JsonWriter } from "./json-writer";

/** Writes the text for the bytes at one place in `data`. */
export type Field = ((out: ByteWriter, data: DataView, at: number) => void) & Described;

/** Writes a record whose bytes lie in one or two places, such as a map entry's key and value. */
export type Template = ((out: ByteWriter, data: DataView, first: number, second?: number) => void) &
  Described;

interface Described {
  /** Says what is written, where that is only fixed text and numbers. */
  readonly pieces?: ((first: Place, second?: Place) => Iterable<Piece>) | undefined;
}

/** Fixed text with a character for each byte, or a number. In hexadecimal, that is one byte. */
export type Piece =
  | string
  | { readonly form: "unsigned" | "signed" | "hex"; readonly size: number; readonly place: Place };

export function described<Write extends Field>(write: Write, pieces: Described["pieces"]): Write {
  return Object.assign(write, { pieces });
}

/** Where a field's bytes are, counted from one of a template's two places. */
export interface Place {
  readonly base: "first" | "second";
  readonly offset: number;
}

export const START: Place = { base: "first", offset: 0 };

export function after({ base, offset }: Place, distance: number): Place {
  return { base, offset: offset + distance };
}

const WORD_BYTES = 8;
/**
 * Fixed text, copied eight bytes at a time. Doubles carry it unharmed, since no eight bytes of
 * UTF-8 spell a NaN.
 */
export class Fragment {
  readonly words: Float64Array;
  readonly length: number;

  constructor(text: string | Uint8Array) {
    const bytes = typeof text === "string" ? Buffer.from(text) : text;
    this.length = bytes.length;
    this.words = new Float64Array(Math.ceil(bytes.length / WORD_BYTES));
    new Uint8Array(this.words.buffer).set(bytes);
  }

  get piece(): Piece {
    return Buffer.from(this.words.buffer, 0, this.length).toString("latin1");
  }

  write(out: ByteWriter): void {
    const { words } = this;
    out.reserve(this.length + WORD_BYTES);
    const { view, length } = out;
    for (let i = 0, count = words.length; i < count; i++) {
      view.setFloat64(length + (i << 3), words[i] as number, true);
    }
    out.length = length + this.length;
  }
}

interface Step {
  readonly before: Fragment;
  readonly field: Field;
  readonly inSecond: boolean;
  readonly offset: number;
}

/** Takes down one record's text, with holes where the data goes. */
export class TemplateBuilder {
  private readonly steps: Step[] = [];
  private readonly pending: Buffer[] = [];
  readonly out = new ByteWriter((bytes) => this.pending.push(Buffer.from(bytes)), 256);
  readonly json: JsonWriter;

  /** JSON in the template is spaced to stand at the present position of `within`. */
  constructor(within?: JsonWriter) {
    this.json = new JsonWriter(this.out, within?.pretty ?? false, within?.indentation);
  }

  hole(field: Field, { base, offset }: Place): void {
    this.steps.push({ before: this.takeText(), field, inSecond: base === "second", offset });
  }

  /** A hole that holds one JSON value. */
  jsonHole(field: Field, place: Place): void {
    this.json.raw("");
    this.hole(field, place);
  }

  build(): Template {
    const { steps } = this;
    const ending = this.takeText();
    const write: Template = (out, data, first, second = 0) => {
      for (let i = 0; i < steps.length; i++) {
        const step = steps[i] as Step;
        step.before.write(out);
        step.field(out, data, (step.inSecond ? second : first) + step.offset);
      }
      ending.write(out);
    };
    if (steps.some(({ field }) => !field.pieces)) return write;
    return described(write, function* (first, second = first) {
      for (const { before, field, inSecond, offset } of steps) {
        yield before.piece;
        yield* field.pieces?.(after(inSecond ? second : first, offset)) ?? [];
      }
      yield ending.piece;
    });
  }

  private takeText(): Fragment {
    this.out.flush();
    return new Fragment(Buffer.concat(this.pending.splice(0)));
  }
}

/** What a field writes for `bytes`, as a string. */
export function fieldText(field: Field, bytes: Uint8Array): string {
  return collectText((out) => field(out, viewOf(bytes), 0));
}

/** The text that ends a JSON array which begins at the writer's position and has elements. */
export function arrayEnding({ pretty, indentation }: JsonWriter): Fragment {
  return new Fragment(
    collectText((out) => {
      const json = new JsonWriter(out, pretty, indentation);
      json.beginArray();
      json.raw("");
      json.end();
    }).slice(1),
  );
}
