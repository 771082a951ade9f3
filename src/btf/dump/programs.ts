import { KINDS, type Kind } from "../types";

/** What a step does after it has written its label. */
export const END = 0;
export const NUMBER = 1;
export const NAME = 2;
export const ID = 3;
/** Enters the list of items, or jumps if it is empty. */
export const FIRST_ITEM = 4;
/** Moves to the next item and jumps, unless that was the last. */
export const NEXT_ITEM = 5;
/** Jumps if the field is zero. */
export const SKIP_IF_ZERO = 6;
/** Leaves the type to the plain path. */
export const GIVE_UP = 7;

/** A step is these words, then its label, four characters to a word. */
export const OPERATION = 0;
export const WORD = 1;
export const SHIFT = 2;
export const MASK = 3;
export const JUMP = 4;
export const LABEL_LENGTH = 5;
export const LABEL = 6;

/** The first step of each program stands at the index that is the top byte of a type's info word. */
const ENTRY_POINTS = 256;
const FLAG = 0x80;
const ALL = -1;
const LOW_24 = 0xffffff;

export interface JsonStyle {
  readonly pretty: boolean;
  /** How many arrays and objects are open around each type. At 0, each is on a line of its own. */
  readonly depth: number;
}

/** For each common kind, the steps that write a type of it as text or as JSON. */
export function dumpPrograms(json: JsonStyle | undefined): Int32Array {
  const program = new Assembler(json);
  for (const kind of ["ptr", "typedef", "volatile", "const", "restrict"] as const) {
    program.type(kind, false, () => program.number("type_id", 2));
  }
  program.type("array", false, () => {
    for (const [i, key] of ["type_id", "index_type_id", "nr_elems"].entries()) {
      program.number(key, 3 + i);
    }
  });
  program.type("func", false, () => {
    program.number("type_id", 2);
    program.unlessZero(1, 0, LOW_24, () => program.step(GIVE_UP));
    program.constant("linkage", "static");
  });
  program.type("var", false, () => {
    program.number("type_id", 2);
    program.unlessZero(3, 1, ALL, () => program.step(GIVE_UP));
    program.either(
      3,
      () => program.constant("linkage", "global", ", "),
      () => program.constant("linkage", "static", ", "),
    );
  });
  program.type("func_proto", false, () => {
    program.number("ret_type_id", 2);
    program.list("params", 2, () => program.number("type_id", 1));
  });
  for (const flag of [false, true]) {
    program.type("enum", flag, () => {
      program.constant("encoding", flag ? "SIGNED" : "UNSIGNED");
      program.number("size", 2);
      program.list("values", 2, () => program.number("val", 1));
    });
    for (const kind of ["struct", "union"] as const) {
      program.type(kind, flag, () => {
        program.number("size", 2);
        program.list("members", 3, () => {
          program.number("type_id", 1);
          program.number("bits_offset", 2, 0, flag ? LOW_24 : ALL);
          if (flag)
            program.unlessZero(2, 24, 0xff, () => program.number("bitfield_size", 2, 24, 0xff));
        });
      });
    }
  }
  return Int32Array.from(program.words);
}

class Assembler {
  readonly words: number[] = new Array(ENTRY_POINTS).fill(ENTRY_POINTS);
  /** Text that the next step writes first. */
  private label = "";
  /** 0 in a type, and 2 in one of its items. */
  private level = 0;

  constructor(private readonly json: JsonStyle | undefined) {
    this.step(GIVE_UP);
  }

  type(kind: Kind, flag: boolean, fields: () => void): void {
    const { json } = this;
    const isInList = json !== undefined && json.depth > 0;
    this.words[KINDS.indexOf(kind) | (flag ? FLAG : 0)] = this.words.length;
    this.label = json ? `${isInList ? "," : ""}{${this.key("id")}` : "[";
    this.step(ID);
    if (json) this.constant("kind", kind.toUpperCase());
    this.label += json ? "," : `] ${kind.toUpperCase()} `;
    this.name();
    fields();
    this.label += (json ? `${this.line(0)}}` : "") + (isInList ? "" : "\n");
    this.step(END);
  }

  number(key: string, word: number, shift = 0, mask = ALL): void {
    this.label += this.json ? `,${this.key(key)}` : ` ${key}=`;
    this.step(NUMBER, word, shift, mask);
  }

  constant(key: string, value: string, lead = " "): void {
    this.label += this.json ? `,${this.key(key)}"${value}"` : `${lead}${key}=${value}`;
  }

  either(word: number, ifSet: () => void, ifZero: () => void): void {
    let leave = 0;
    this.unlessZero(word, 0, ALL, () => {
      ifSet();
      leave = this.jump();
    });
    ifZero();
    this.words[this.jump() + JUMP] = this.words[leave + JUMP] = this.words.length;
  }

  unlessZero(word: number, shift: number, mask: number, steps: () => void): void {
    const skip = this.step(SKIP_IF_ZERO, word, shift, mask);
    steps();
    this.words[skip + JUMP] = this.words.length;
  }

  list(key: string, stride: number, fields: () => void): void {
    const { json, words } = this;
    this.number("vlen", 1, 0, LOW_24);
    if (json) this.label += `,${this.key(key)}[`;
    const enter = this.step(FIRST_ITEM, 1, 0, LOW_24);
    const item = words.length;
    this.level = 2;
    this.label = json ? "{" : "\n\t";
    this.name();
    fields();
    if (json) this.label += `${this.line(0)}}`;
    const next = this.step(NEXT_ITEM, 0, stride);
    this.level = 0;
    words[next + JUMP] = item;
    if (json) {
      // A comma comes before every item but the first, and a line break only after a last one.
      this.label = this.line(1);
      const leave = this.jump();
      words[next + JUMP] = words.length;
      this.label = ",";
      words[this.jump() + JUMP] = item;
      words[leave + JUMP] = words.length;
      this.label = "]";
    }
    words[enter + JUMP] = words.length;
  }

  /** Gives the step's place. */
  step(operation: number, word = 0, shift = 0, mask = ALL): number {
    const { label, words } = this;
    const place = words.length;
    words.push(operation, word, shift, mask, 0, label.length);
    for (let i = 0; i < label.length; i++) {
      const at = place + LABEL + (i >> 2);
      words[at] = (words[at] ?? 0) | (label.charCodeAt(i) << (8 * (i & 3)));
    }
    this.label = "";
    return place;
  }

  /** A step that always jumps. The caller says where to. */
  private jump(): number {
    return this.step(SKIP_IF_ZERO, 0, 0, 0);
  }

  private name(): void {
    const quote = this.json ? '"' : "'";
    this.label += (this.json ? this.key("name") : "") + quote;
    this.step(NAME);
    this.label = quote;
  }

  private key(key: string): string {
    return `${this.line(1)}"${key}":${this.json?.pretty ? " " : ""}`;
  }

  private line(extra: number): string {
    return this.json?.pretty ? `\n${"    ".repeat(this.json.depth + this.level + extra)}` : "";
  }
}
