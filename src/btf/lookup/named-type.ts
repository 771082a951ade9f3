import type { Btf } from "../btf";
import type { BtfKind, TypeId } from "../types";

const KINDS_OF_TAG: Readonly<Record<string, BtfKind[]>> = {
  struct: ["struct"],
  union: ["union"],
  enum: ["enum", "enum64"],
};
const ANY_KIND: BtfKind[] = ["struct", "typedef", "union", "enum", "enum64", "int", "float"];

/** Finds a type that values can have, as a person would name it: `event` or `struct event`. */
export function findNamedType(btf: Btf, spelling: string): TypeId | undefined {
  const [, tag, name = spelling] = /^(struct|union|enum) +(.+)$/.exec(spelling) ?? [];
  const kinds = (tag && KINDS_OF_TAG[tag]) || ANY_KIND;
  return name ? kinds.map((kind) => btf.find(name, kind)).find(Boolean) : undefined;
}
