import { printable } from "../../text/printable";
import { decodeType } from "../decode";
import type { TypeRecords } from "../records";
import { type BtfType, type EnumType, KINDS, type TypeId } from "../types";

export const ANONYMOUS = "(anon)";
const LINKAGES = ["static", "global", "extern"];
const INT_ENCODINGS = ["(none)", "SIGNED", "CHAR", undefined, "BOOL"];

type Fields = { readonly [name: string]: string | number | bigint | undefined };

/** One type as bpftool's JSON has it. At most one member is a list. */
export type TypeRecord = {
  readonly id: TypeId;
  readonly kind: string;
  readonly name: string;
} & { readonly [name: string]: Fields[string] | readonly Fields[] };

export function describeType(records: TypeRecords, id: TypeId): TypeRecord {
  const type = shownType(records, id);
  return { id, kind: kindName(type), name: type.name, ...detailsOf(type) };
}

/** One type as bpftool's text has it. */
export function typeText(records: TypeRecords, id: TypeId): string {
  const type = shownType(records, id);
  const { members, values, params, vars, ...details } = detailsOf(type);
  const head = pairs(details as Fields, type.kind === "var" ? ", " : " ");
  let text = `[${id}] ${kindName(type)} ${quoted(type.name)}${head && ` ${head}`}`;
  for (const { name, ...fields } of (members ?? params ?? []) as Fields[]) {
    text += `\n\t${quoted(String(name))} ${pairs(fields)}`;
  }
  if ("values" in type) {
    const suffix = type.kind === "enum" ? "" : type.signed ? "LL" : "ULL";
    for (const { name, value } of type.values) text += `\n\t${quoted(name)} val=${value}${suffix}`;
  }
  for (const fields of (vars ?? []) as Fields[]) {
    const variable = shownType(records, Number(fields.type_id));
    text += `\n\t${pairs(fields)} (${kindName(variable)} ${quoted(variable.name)})`;
  }
  return `${text}\n`;
}

/** Only the name at offset 0 is anonymous. A kind that is newer than tsbpf is shown as void is. */
function shownType(records: TypeRecords, id: TypeId): BtfType {
  if (id === 0 || records.kind(id) >= KINDS.length) return { kind: "void", name: ANONYMOUS };
  const { buffer, byteOffset, length } = records.words;
  return decodeType(
    new Uint32Array(buffer, byteOffset, length),
    records.starts[id] as number,
    (offset) => (offset === 0 ? ANONYMOUS : records.string(offset)),
  );
}

function kindName({ kind }: BtfType): string {
  return kind === "void" ? "UNKNOWN" : kind.toUpperCase();
}

function quoted(name: string): string {
  return `'${printable(name)}'`;
}

function pairs(fields: Fields, separator = " "): string {
  let text = "";
  for (const name in fields) {
    if (fields[name] !== undefined) text += `${text && separator}${name}=${fields[name]}`;
  }
  return text;
}

function detailsOf(type: BtfType): Omit<TypeRecord, "id" | "kind" | "name"> {
  switch (type.kind) {
    case "void":
      return {};
    case "int": {
      const encoding = INT_ENCODINGS[type.encoding] ?? "UNKN";
      return { size: type.size, bits_offset: type.bitOffset, nr_bits: type.bits, encoding };
    }
    case "float":
      return { size: type.size };
    case "array":
      return { type_id: type.type, index_type_id: type.indexType, nr_elems: type.length };
    case "struct":
    case "union": {
      const members = type.members.map((it) => ({
        name: it.name,
        type_id: it.type,
        bits_offset: it.bitOffset,
        bitfield_size: it.bitSize || undefined,
      }));
      return { size: type.size, vlen: members.length, members };
    }
    case "enum":
    case "enum64": {
      const values = type.values.map((it) => ({
        name: it.name,
        val: jsonValue(type, it.value),
      }));
      const encoding = type.signed ? "SIGNED" : "UNSIGNED";
      return { encoding, size: type.size, vlen: values.length, values };
    }
    case "fwd":
      return { fwd_kind: type.isUnion ? "union" : "struct" };
    case "func":
    case "var":
      return { type_id: type.type, linkage: LINKAGES[type.linkage] ?? "(unknown)" };
    case "func_proto": {
      const params = type.params.map((it) => ({ name: it.name, type_id: it.type }));
      return { ret_type_id: type.type, vlen: params.length, params };
    }
    case "datasec": {
      const vars = type.entries.map(({ type, offset, size }) => ({ type_id: type, offset, size }));
      return { size: type.size, vlen: vars.length, vars };
    }
    case "decl_tag":
      return { type_id: type.type, component_idx: type.componentIndex };
    default:
      return { type_id: type.type };
  }
}

/** bpftool's JSON extends the top bit of a 32-bit value even when it is unsigned. */
function jsonValue({ kind, signed }: EnumType, value: bigint): bigint {
  return kind === "enum" && !signed ? BigInt.asUintN(64, BigInt.asIntN(32, value)) : value;
}
