import { viewOf } from "../../base/bytes";
import type { ByteWriter } from "../../text/byte-writer";
import type { JsonWriter } from "../../text/json-writer";
import {
  after,
  arrayEnding,
  described,
  type Field,
  Fragment,
  type Place,
  START,
  type Template,
  TemplateBuilder,
} from "../../text/template";
import type { Btf } from "../btf";
import type { TypeId } from "../types";
import { type FormatOptions, floatField, integerField, isPrintableAscii } from "./format-scalar";
import {
  type ArrayShape,
  type RecordShape,
  requireRoom,
  type Shape,
  shapeOf,
  strideOf,
} from "./shape";

export type { FormatOptions };

const OPENING = new Fragment("[");
const COMMA = new Fragment(",");
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** Writes the value at the start of `bytes` as the writer's next value, with its spacing. */
export type ValueFormatter = (json: JsonWriter, bytes: Uint8Array) => void;

/** Prepares to write values of one type in bpftool's decoded form. */
export function valueFormatter(
  btf: Btf,
  typeId: TypeId,
  options: FormatOptions = {},
): ValueFormatter {
  return formatterOf(shapeOf(btf, typeId), options);
}

function formatterOf(shape: Shape, options: FormatOptions): ValueFormatter {
  const templates = new Map<number, Template>();
  return (json, bytes) => {
    requireRoom(shape, bytes.length);
    const spacing = json.pretty ? json.indentation : -1;
    const template = templates.get(spacing) ?? templateOf(shape, json, options);
    templates.set(spacing, template);
    json.raw("");
    template(json.out, viewOf(bytes), 0);
  };
}

function templateOf(shape: Shape, within: JsonWriter, options: FormatOptions): Template {
  const builder = new TemplateBuilder(within);
  addValue(builder, shape, START, options);
  return builder.build();
}

/** Adds a decoded value to a larger template. */
export function addValue(
  builder: TemplateBuilder,
  shape: Shape,
  place: Place,
  options: FormatOptions,
): void {
  if (shape.kind === "integer") builder.jsonHole(integerField(shape, options), place);
  else if (shape.kind === "float") builder.jsonHole(floatField(shape), place);
  else if (shape.kind !== "array") addRecord(builder, shape, place, options);
  else if (shape.length === 0) builder.json.value([]);
  else builder.jsonHole(arrayField(shape, builder.json, options), place);
}

function addRecord(
  builder: TemplateBuilder,
  { kind, name, members }: RecordShape,
  place: Place,
  options: FormatOptions,
): void {
  const { json } = builder;
  // A section is {".bss": [{"a": 1}, {"b": 2}]}.
  const isSection = kind === "section";
  json.beginObject();
  if (isSection) {
    json.name(name);
    json.beginArray();
  }
  for (const member of members) {
    if (isSection) json.beginObject();
    json.name(member.name);
    addValue(builder, member.shape, after(place, member.offset), options);
    if (isSection) json.end();
  }
  if (isSection) json.end();
  json.end();
}

function arrayField(shape: ArrayShape, within: JsonWriter, options: FormatOptions): Field {
  const { length, isText } = shape;
  const stride = strideOf(shape);
  const inside = new TemplateBuilder(within).json;
  inside.beginArray();
  const element =
    shape.element.kind === "integer"
      ? integerField(shape.element, options)
      : templateOf(shape.element, inside, options);
  const ending = arrayEnding(within);
  const write: Field = (out, data, at) => {
    if (isText && writeIfString(out, data, at, length)) return;
    for (let i = 0; i < length; i++) {
      (i === 0 ? OPENING : COMMA).write(out);
      element(out, data, at + i * stride);
    }
    ending.write(out);
  };
  const { pieces } = element;
  if (isText || !pieces) return write;
  return described(write, function* (place) {
    for (let i = 0; i < length; i++) {
      yield (i === 0 ? OPENING : COMMA).piece;
      yield* pieces(after(place, i * stride));
    }
    yield ending.piece;
  });
}

/** Characters are a string only if they are printable ASCII up to a NUL. */
function writeIfString(out: ByteWriter, data: DataView, at: number, capacity: number): boolean {
  let count = 0;
  while (count < capacity && isPrintableAscii(data.getUint8(at + count))) count++;
  if (count === capacity || data.getUint8(at + count) !== 0) return false;
  out.reserve(2 * count + 2);
  const { buffer } = out;
  let { length } = out;
  buffer[length++] = QUOTE;
  for (let i = 0; i < count; i++) {
    const code = data.getUint8(at + i);
    if (code === QUOTE || code === BACKSLASH) buffer[length++] = BACKSLASH;
    buffer[length++] = code;
  }
  buffer[length++] = QUOTE;
  out.length = length;
  return true;
}
