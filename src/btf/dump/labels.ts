import { KINDS } from "../types";
import { type Fragment, fragment } from "./fragment-writer";

export interface JsonStyle {
  readonly pretty: boolean;
  /** How many arrays and objects are open around each type. */
  readonly depth: number;
}

export type Labels = ReturnType<typeof labelsFor>;

/** What stands around the items of one type. */
export interface ListLabels {
  readonly first: Fragment;
  readonly next: Fragment;
  readonly end: Fragment;
  readonly empty: Fragment;
}

export function kindName(kind: number): string {
  return (kind > 0 && KINDS[kind]?.toUpperCase()) || "UNKNOWN";
}

/** All the fixed text of a dump, which is the only thing in which plain and JSON differ. */
export function labelsFor(json: JsonStyle | undefined) {
  const line = (level: number): string =>
    json?.pretty ? `\n${"    ".repeat(json.depth + level)}` : "";
  const key = (name: string, level = 1): string =>
    `${line(level)}"${name}":${json?.pretty ? " " : ""}`;
  const either = (plain: string, inJson: string): Fragment => fragment(json ? inJson : plain);
  const field = (name: string, level = 1): Fragment => either(` ${name}=`, `,${key(name, level)}`);
  const choice = (name: string, values: string[], lead = " "): Fragment[] =>
    values.map((value) => either(`${lead}${name}=${value}`, `,${key(name)}"${value}"`));
  const list = (name: string, firstKey = "name", plain = "\n\t"): ListLabels => ({
    first: either(plain, `,${key(name)}[{${key(firstKey, 3)}`),
    next: either(plain, `${line(2)}},{${key(firstKey, 3)}`),
    end: either("", `${line(2)}}${line(1)}]`),
    empty: either("", `,${key(name)}[]`),
  });
  const linkages = ["static", "global", "extern", "(unknown)"];

  return {
    start: either("[", `{${key("id")}`),
    end: either("\n", `${line(0)}}`),
    kinds: KINDS.map((_, kind) =>
      either(`] ${kindName(kind)} `, `,${key("kind")}"${kindName(kind)}",${key("name")}`),
    ),
    size: field("size"),
    count: field("vlen"),
    type: field("type_id"),
    bitOffset: field("bits_offset"),
    bits: field("nr_bits"),
    indexType: field("index_type_id"),
    length: field("nr_elems"),
    returnType: field("ret_type_id"),
    component: field("component_idx"),
    intEncodings: choice("encoding", ["(none)", "SIGNED", "CHAR", "UNKN", "BOOL", "UNKN"]),
    enumEncodings: choice("encoding", ["UNSIGNED", "SIGNED"]),
    forwardKinds: choice("fwd_kind", ["struct", "union"]),
    functionLinkages: choice("linkage", linkages),
    variableLinkages: choice("linkage", linkages, ", "),
    members: list("members"),
    values: list("values"),
    params: list("params"),
    variables: list("vars", "type_id", "\n\ttype_id="),
    itemType: field("type_id", 3),
    itemBitOffset: field("bits_offset", 3),
    itemBitSize: field("bitfield_size", 3),
    itemValue: field("val", 3),
    itemOffset: field("offset", 3),
    itemSize: field("size", 3),
  };
}
