// What C makes of each kind.
import * as uapi from "../../../uapi/btf";
import type { i32 } from "../../../wasm/portable";

export function isQualifier(kind: i32): boolean {
  return (
    kind === uapi.BTF_KIND_CONST ||
    kind === uapi.BTF_KIND_VOLATILE ||
    kind === uapi.BTF_KIND_RESTRICT
  );
}

export function isModifier(kind: i32): boolean {
  return isQualifier(kind) || kind === uapi.BTF_KIND_TYPE_TAG;
}

export function isComposite(kind: i32): boolean {
  return kind === uapi.BTF_KIND_STRUCT || kind === uapi.BTF_KIND_UNION;
}

export function isEnum(kind: i32): boolean {
  return kind === uapi.BTF_KIND_ENUM || kind === uapi.BTF_KIND_ENUM64;
}

export function isNumber(kind: i32): boolean {
  return kind === uapi.BTF_KIND_INT || kind === uapi.BTF_KIND_FLOAT;
}

export function isAlias(kind: i32): boolean {
  return isModifier(kind) || kind === uapi.BTF_KIND_TYPEDEF;
}

/** It has no name, and is spelled around one other type. */
export function isWrapper(kind: i32): boolean {
  return kind === uapi.BTF_KIND_PTR || kind === uapi.BTF_KIND_ARRAY || isModifier(kind);
}

/** It is spelled in a declarator. */
export function isDerived(kind: i32): boolean {
  return isWrapper(kind) || kind === uapi.BTF_KIND_FUNC_PROTO;
}

/** In the order of a header, it comes down to its target. */
export function sortsByTarget(kind: i32): boolean {
  return isWrapper(kind) || kind === uapi.BTF_KIND_TYPEDEF || kind === uapi.BTF_KIND_DECL_TAG;
}
