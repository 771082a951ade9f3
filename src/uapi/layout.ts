/** The shape of the generated struct layouts beside this file. */

export type FieldKind =
  "u8" | "u16" | "u32" | "i8" | "i16" | "i32" | "u64" | "i64" | "text" | "bytes" | "bits";

/** Offset and size count bytes, except in a field of kind `bits`. */
export type Field = readonly [kind: FieldKind, offset: number, size: number];

/** Members of nested structs have dotted names; those of anonymous ones stand at the top. */
export interface Layout {
  readonly size: number;
  readonly fields: { readonly [name: string]: Field };
}
