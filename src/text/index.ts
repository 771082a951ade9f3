// Writers of bytes and JSON, templates for long runs of records, and readers of numbers and JSON.

export { parseAddress } from "./address";
export { ByteWriter, collectText } from "./byte-writer";
export { writeByteList, writeUnsigned } from "./digits";
export { durationText } from "./duration";
export { addHexArray, hexLines } from "./hex";
export { type JsonInput, JsonObject, parseJsonInput } from "./json-input";
export { type JsonRecord, type JsonValue, JsonWriter } from "./json-writer";
export { hexStrings, parseCInteger, parseU32 } from "./numbers";
export { printable, someOf } from "./printable";
export {
  after,
  type Field,
  Fragment,
  fieldText,
  type Piece,
  type Place,
  START,
  type Template,
  TemplateBuilder,
} from "./template";
export { compileTemplate, type RunWriter } from "./wasm/compiled-template";
