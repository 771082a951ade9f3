/** BTF kinds, each at the index that is its number in the format. */
export const KINDS = [
  "void",
  "int",
  "ptr",
  "array",
  "struct",
  "union",
  "enum",
  "fwd",
  "typedef",
  "volatile",
  "const",
  "restrict",
  "func",
  "func_proto",
  "var",
  "datasec",
  "float",
  "decl_tag",
  "type_tag",
  "enum64",
] as const;

export type BtfKind = (typeof KINDS)[number];

/** The index of a type in its Btf. 0 is void. */
export type TypeId = number;

interface Named<K extends BtfKind> {
  readonly kind: K;
  /** Empty for an anonymous type. */
  readonly name: string;
}

export type VoidType = Named<"void">;

export interface IntType extends Named<"int"> {
  readonly size: number;
  /** BTF_INT_SIGNED, BTF_INT_CHAR, BTF_INT_BOOL or 0. */
  readonly encoding: number;
  readonly bitOffset: number;
  readonly bits: number;
}

export interface FloatType extends Named<"float"> {
  readonly size: number;
}

export interface ReferenceType
  extends Named<"ptr" | "typedef" | "volatile" | "const" | "restrict"> {
  readonly type: TypeId;
}

export interface ArrayType extends Named<"array"> {
  /** The type of the elements. */
  readonly type: TypeId;
  readonly indexType: TypeId;
  readonly length: number;
}

export interface BtfMember {
  readonly name: string;
  readonly type: TypeId;
  readonly bitOffset: number;
  /** 0 unless the member is a bitfield. */
  readonly bitSize: number;
}

export interface CompositeType extends Named<"struct" | "union"> {
  readonly size: number;
  /** The kind flag: member offsets have room for a bitfield's size. */
  readonly hasBitfields: boolean;
  readonly members: readonly BtfMember[];
}

export interface Enumerator {
  readonly name: string;
  readonly value: bigint;
}

export interface EnumType extends Named<"enum" | "enum64"> {
  readonly size: number;
  readonly signed: boolean;
  readonly values: readonly Enumerator[];
}

export interface ForwardType extends Named<"fwd"> {
  readonly isUnion: boolean;
}

export const LINKAGE_STATIC = 0;
export const LINKAGE_GLOBAL = 1;

export interface FuncType extends Named<"func"> {
  readonly type: TypeId;
  readonly linkage: number;
}

export interface VarType extends Named<"var"> {
  readonly type: TypeId;
  readonly linkage: number;
}

export interface BtfParameter {
  readonly name: string;
  /** 0 for the `...` of a variadic function. */
  readonly type: TypeId;
}

export interface FuncProtoType extends Named<"func_proto"> {
  /** The return type. */
  readonly type: TypeId;
  readonly params: readonly BtfParameter[];
}

export interface SectionEntry {
  readonly type: TypeId;
  readonly offset: number;
  readonly size: number;
}

export interface DatasecType extends Named<"datasec"> {
  readonly size: number;
  readonly entries: readonly SectionEntry[];
}

export interface DeclTagType extends Named<"decl_tag"> {
  readonly type: TypeId;
  /** The member or parameter that is tagged, or -1 for the type itself. */
  readonly componentIndex: number;
  /** The kind flag: the name is a compiler attribute, not a tag's text. */
  readonly isAttribute: boolean;
}

export interface TypeTagType extends Named<"type_tag"> {
  readonly type: TypeId;
  readonly isAttribute: boolean;
}

export type BtfType =
  | VoidType
  | IntType
  | FloatType
  | ReferenceType
  | ArrayType
  | CompositeType
  | EnumType
  | ForwardType
  | FuncType
  | VarType
  | FuncProtoType
  | DatasecType
  | DeclTagType
  | TypeTagType;

export type TypeOfKind<K extends BtfKind> = BtfType & { readonly kind: K };

export function isComposite(type: BtfType): type is CompositeType {
  return type.kind === "struct" || type.kind === "union";
}

export function isEnum(type: BtfType): type is EnumType {
  return type.kind === "enum" || type.kind === "enum64";
}

export function isModifier(type: BtfType): type is ReferenceType | TypeTagType {
  const { kind } = type;
  return kind === "const" || kind === "volatile" || kind === "restrict" || kind === "type_tag";
}

/** A name without its CO-RE flavour: `task_struct___old` gives `task_struct`. */
export function essentialName(name: string): string {
  return (name.includes("___") && /^(.*[^_])___[^_]/.exec(name)?.[1]) || name;
}

/** What to do about BTF that no compiler would write. */
export const DAMAGED = "the file is damaged, so build it again";
