// What C makes of each kind. These are tables and not functions, since the walks over the kernel's
// types are mostly done before V8 has compiled them, and until then each call counts.
import * as uapi from "../../uapi/btf";
import { KIND_LIMIT } from "../shapes";

function setOf(...kinds: number[]): Uint8Array {
  const table = new Uint8Array(KIND_LIMIT);
  for (const kind of kinds) table[kind] = 1;
  return table;
}

const QUALIFIERS = [uapi.BTF_KIND_CONST, uapi.BTF_KIND_VOLATILE, uapi.BTF_KIND_RESTRICT];
const MODIFIERS = [...QUALIFIERS, uapi.BTF_KIND_TYPE_TAG];
const COMPOSITES = [uapi.BTF_KIND_STRUCT, uapi.BTF_KIND_UNION];
const ENUMS = [uapi.BTF_KIND_ENUM, uapi.BTF_KIND_ENUM64];
const ALIASES = [...MODIFIERS, uapi.BTF_KIND_TYPEDEF];
const WRAPPERS = [...MODIFIERS, uapi.BTF_KIND_PTR, uapi.BTF_KIND_ARRAY];

export const IS_QUALIFIER = setOf(...QUALIFIERS);
export const IS_MODIFIER = setOf(...MODIFIERS);
export const IS_COMPOSITE = setOf(...COMPOSITES);
export const IS_ENUM = setOf(...ENUMS);
export const IS_ALIAS = setOf(...ALIASES);
/** Its record states its size. */
export const IS_SIZED = setOf(...COMPOSITES, ...ENUMS, uapi.BTF_KIND_INT, uapi.BTF_KIND_FLOAT);
/** It has no name, and is spelled around one other type. */
export const IS_WRAPPER = setOf(...WRAPPERS);
/** It is spelled in a declarator. */
export const IS_DERIVED = setOf(...WRAPPERS, uapi.BTF_KIND_FUNC_PROTO);

/** The word of a record that has the type which it refers to, is an array of, or returns. */
export const TARGET_WORD = new Uint8Array(KIND_LIMIT).fill(2);
TARGET_WORD[uapi.BTF_KIND_ARRAY] = 3;

/** The same, only for the kinds that come down to that type. It is 0 for the others. */
export const WRAPPED_WORD = TARGET_WORD.map((word, kind) =>
  IS_WRAPPER[kind] || kind === uapi.BTF_KIND_TYPEDEF || kind === uapi.BTF_KIND_DECL_TAG ? word : 0,
);
