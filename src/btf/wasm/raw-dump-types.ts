import {
  and,
  type Code,
  either,
  increase,
  isZero,
  set,
  shiftRight,
  storeText,
  subtract,
  type Variable,
  when,
} from "../../wasm/code";
import type { BtfKind } from "../types";
import type { Routines } from "./raw-dump-routines";
import type { Cursor } from "./scanner";

export interface JsonStyle {
  readonly pretty: boolean;
  /** How many arrays and objects are open around each type. At 0, each is on a line of its own. */
  readonly depth: number;
}

/** Fixed text, or code. */
type Part = string | Code;

/** Writes the current type at `cursor.spare`, as text or as JSON, and stops at a rare one. */
export function commonTypeCode(cursor: Cursor, routines: Routines, json?: JsonStyle): Code {
  const { word, itemWord, itemCount, flag, stop } = cursor;
  const top = new Fields(cursor, routines, json, 0);
  const item = new Fields(cursor, routines, json, 2);
  const target = top.number("type_id", word(2));
  const size = top.number("size", word(2));
  const itemType = item.number("type_id", itemWord(1));
  const bitfieldSize = shiftRight(itemWord(2), 24);
  const members = top.list(
    "members",
    item,
    ...itemType,
    item.either(
      flag,
      [
        ...item.number("bits_offset", and(itemWord(2), 0xffffff)),
        item.either(bitfieldSize, item.number("bitfield_size", bitfieldSize), []),
      ],
      item.number("bits_offset", itemWord(2)),
    ),
  );
  // For JSON, bpftool extends the top bit of an unsigned value to 64 bits.
  const unsignedValue = [
    json ? when(isNegative(itemWord(1)), stop) : [],
    ...item.number("val", itemWord(1)),
  ];
  const linkage = (name: string, lead?: string): Part[] => [top.word("linkage", name, lead)];
  // The most common come first.
  const kinds: [BtfKind, ...Part[]][] = [
    ["func", when(itemCount, stop), ...target, ...linkage("static")],
    ["func_proto", ...top.number("ret_type_id", word(2)), ...top.list("params", item, ...itemType)],
    ["ptr", ...target],
    ["struct", ...size, ...members],
    ["decl_tag", ...target, ...top.signed("component_idx", word(3))],
    [
      "array",
      ...["type_id", "index_type_id", "nr_elems"].flatMap((key, i) => top.number(key, word(3 + i))),
    ],
    ["const", ...target],
    ["typedef", ...target],
    ["union", ...size, ...members],
    [
      "enum",
      top.either(flag, [top.word("encoding", "SIGNED")], [top.word("encoding", "UNSIGNED")]),
      ...size,
      ...top.list(
        "values",
        item,
        item.either(flag, item.signed("val", itemWord(1)), unsignedValue),
      ),
    ],
    ["volatile", ...target],
    [
      "var",
      when(shiftRight(word(3), 1), stop),
      ...target,
      top.either(word(3), linkage("global", ", "), linkage("static", ", ")),
    ],
  ];
  return kinds.reduceRight(
    (others, [kind, ...fields]) => either(cursor.isOneOf(kind), top.type(kind, fields), others),
    stop,
  );
}

const isNegative = (value: Code): Code => shiftRight(value, 31);

/** Spells the fields of a type (level 0) or of one of its items (level 2). */
class Fields {
  private readonly at: Variable;

  constructor(
    private readonly cursor: Cursor,
    private readonly routines: Routines,
    private readonly json: JsonStyle | undefined,
    private readonly level: number,
  ) {
    this.at = cursor.spare;
  }

  type(kind: BtfKind, fields: Part[]): Code {
    const { json, cursor } = this;
    const id = this.digits(cursor.id);
    const name = this.name(cursor.word(0));
    if (!json) return this.write(["[", id, `] ${kind.toUpperCase()} `, ...name, ...fields, "\n"]);
    const [before, after] = json.depth > 0 ? [",", ""] : ["", "\n"];
    const head = [`${before}{${this.key("id")}`, id, `${this.word("kind", kind.toUpperCase())},`];
    return this.write([...head, ...name, ...fields, `${this.line(0)}}${after}`]);
  }

  number(key: string, value: Code): Part[] {
    return [this.label(key), this.digits(value)];
  }

  signed(key: string, value: Code): Part[] {
    const negative = ["-", this.digits(subtract(0, value))];
    return [this.label(key), this.either(isNegative(value), negative, [this.digits(value)])];
  }

  word(key: string, value: string, lead?: string): string {
    return this.label(key, lead) + (this.json ? `"${value}"` : value);
  }

  either(condition: Code, ifTrue: Part[], ifFalse: Part[]): Code {
    return either(condition, this.write(ifTrue), this.write(ifFalse));
  }

  list(key: string, item: Fields, ...fields: Part[]): Part[] {
    const { itemCount, itemWord, forEachItem } = this.cursor;
    const count = this.number("vlen", itemCount);
    const all = [...item.name(itemWord(0)), ...fields];
    if (!this.json) return [...count, forEachItem(this.write(["\n\t", ...all]))];
    const items = forEachItem(this.write(["{", ...all, `${item.line(0)}},`]));
    const withoutLastComma = when(itemCount, increase(this.at, -1), this.write([this.line(1)]));
    return [...count, `${this.label(key)}[`, items, withoutLastComma, "]"];
  }

  /** Text that follows text is written with it. */
  private write(parts: Part[]): Code {
    const code: Code[] = [];
    let text = "";
    for (const part of [...parts, []]) {
      if (typeof part === "string") {
        text += part;
        continue;
      }
      if (text) code.push(storeText(this.at, text), increase(this.at, text.length));
      code.push(part);
      text = "";
    }
    return code;
  }

  private digits(value: Code): Code {
    return set(this.at, this.routines.number(this.at, value));
  }

  private name(offset: Code): Part[] {
    const { at, json } = this;
    const copy = [set(at, this.routines.name(at, offset)), when(isZero(at), this.cursor.stop)];
    return json ? [`${this.key("name")}"`, copy, '"'] : ["'", copy, "'"];
  }

  private label(key: string, lead = " "): string {
    return this.json ? `,${this.key(key)}` : `${lead}${key}=`;
  }

  private key(key: string): string {
    return `${this.line(1)}"${key}":${this.json?.pretty ? " " : ""}`;
  }

  private line(extra: number): string {
    return this.json?.pretty ? `\n${"    ".repeat(this.json.depth + this.level + extra)}` : "";
  }
}
