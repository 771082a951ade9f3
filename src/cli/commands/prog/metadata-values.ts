import { u32Bytes } from "../../../base/bytes";
import { Btf } from "../../../btf/btf";
import { valueFormatter } from "../../../btf/value/format";
import type { BpfMap } from "../../../map/map";
import { collectText } from "../../../text/byte-writer";
import { JsonWriter } from "../../../text/json-writer";
import { printable } from "../../../text/printable";
import type { Metadata } from "./metadata";

/** The variables of a data section's map whose names start with `prefix`. */
export function readMetadata(map: BpfMap, btfBytes: Buffer, prefix: string): Metadata | undefined {
  const btf = new Btf(btfBytes);
  const section = btf.type(map.info().btf_value_type_id);
  const data = map.lookup(u32Bytes(0));
  if (section.kind !== "datasec" || !data) return undefined;
  const variables = section.entries.flatMap(({ type, offset }) => {
    const { name } = btf.type(type);
    if (!name.startsWith(prefix)) return [];
    const write = (json: JsonWriter, plain: boolean): void =>
      valueFormatter(btf, type, { plain })(json, data.subarray(offset));
    return { name: name.slice(prefix.length), write };
  });
  if (variables.length === 0) return undefined;

  const writeJson = (json: JsonWriter): void => {
    json.beginObject();
    for (const { name, write } of variables) {
      json.name(name);
      write(json, false);
    }
    json.end();
  };
  const lines = (): string => {
    const assignments = variables.map(({ name, write }) => {
      const value = collectText((out) => write(new JsonWriter(out, false), true));
      return `\t\t${printable(name)} = ${value}\n`;
    });
    return `\tmetadata:\n${assignments.join("")}`;
  };
  return Object.assign(writeJson, { lines });
}
