// BTF: the table of types, their values, and their raw and C dumps.

export { Btf } from "./btf";
export { type CHeaderOptions, writeCHeader } from "./c/header";
export { mergeSplitBtf } from "./dedup";
export { writeTypesAsJson, writeTypesAsLines, writeTypesAsText } from "./dump/raw";
export { type BtfDumpOptions, dumpBtf } from "./dump/text";
export { NoBtfSectionError, parseBtfFile } from "./file";
export { isRawBtf } from "./header";
export { TypeRecords } from "./records";
export { typeSignature } from "./signature";
export type {
  ArrayType,
  BtfKind,
  BtfMember,
  BtfParameter,
  BtfType,
  CompositeType,
  DatasecType,
  DeclTagType,
  Enumerator,
  EnumType,
  FloatType,
  ForwardType,
  FuncProtoType,
  FuncType,
  IntType,
  ReferenceType,
  SectionEntry,
  TypeId,
  TypeOfKind,
  TypeTagType,
  VarType,
  VoidType,
} from "./types";
export { type Value, type ValueDecoder, valueDecoder } from "./value/decode";
export { addValue, recordFormatter, type ValueFormatter, valueFormatter } from "./value/format";
export { requireRoom, type Shape, shapeOf } from "./value/shape";
