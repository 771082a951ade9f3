import type { ByteWriter } from "../../text/byte-writer";
import { JsonWriter } from "../../text/json-writer";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import { commonTypeWriter } from "../wasm/raw-dump";
import type { JsonStyle } from "../wasm/raw-dump-types";
import { describeType, typeText } from "./describe";

/** Without `ids`, the dump has every type that is not in the base. */
export function writeTypesAsText(records: TypeRecords, out: ByteWriter, ids?: TypeId[]): void {
  writeEach(records, out, ids, undefined, (id) => out.text(typeText(records, id)));
}

/** One JSON object a line. */
export function writeTypesAsLines(records: TypeRecords, out: ByteWriter, ids?: TypeId[]): void {
  writeEach(records, out, ids, { pretty: false, depth: 0 }, (id) => {
    new JsonWriter(out, false).value(describeType(records, id));
    out.text("\n");
  });
}

export function writeTypesAsJson(records: TypeRecords, json: JsonWriter, ids?: TypeId[]): void {
  json.beginObject();
  json.name("types");
  json.beginArray();
  const style = { pretty: json.pretty, depth: json.depth };
  writeEach(records, json.out, ids, style, (id) => json.value(describeType(records, id)));
  json.end();
  json.end();
}

/** `writeOne` is the plain path. It takes the first type, and each that the fast path leaves. */
function writeEach(
  records: TypeRecords,
  out: ByteWriter,
  ids: TypeId[] | undefined,
  style: JsonStyle | undefined,
  writeOne: (id: TypeId) => void,
): void {
  if (ids) {
    for (const id of ids) writeOne(id);
    return;
  }
  const writeCommonTypes = commonTypeWriter(records, style, out);
  let id = records.btf.firstId;
  if (id < records.endId) writeOne(id++);
  while (id < records.endId) {
    const next = writeCommonTypes?.(id) ?? id;
    if (next === id) writeOne(id++);
    else id = next;
  }
}
