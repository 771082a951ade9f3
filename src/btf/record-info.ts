// Portable: see ../wasm/portable.ts.
import type { i32 } from "../wasm/portable";

/** Every record starts with name, info and size-or-type. */
export const COMMON_WORDS = 3;
export const KIND_LIMIT = 128;

export function kindNumberOf(info: i32): i32 {
  return (info >>> 24) & (KIND_LIMIT - 1);
}

export function itemCountOf(info: i32): i32 {
  return info & 0xffffff;
}
