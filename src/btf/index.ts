// BTF: the table of types, their values, and their raw and C dumps.

export { Btf } from "./btf";
export { writeCHeader } from "./c/header";
export { mergeSplitBtf } from "./dedup";
export { writeTypesAsJson, writeTypesAsLines, writeTypesAsText } from "./dump/raw";
export { type BtfDumpOptions, dumpBtf } from "./dump/text";
export { NoBtfSectionError, parseBtfFile } from "./file";
export { isRawBtf } from "./header";
export type { MemberChange } from "./readable/differences";
export type { EventReading, EventViewOptions } from "./readable/events";
export { EventView } from "./readable/events";
export type { Form } from "./readable/form";
export { valuesByCpu } from "./readable/input";
export { addForm, type FormColumn, formColumns, formReader } from "./readable/print";
export { type RecordMeasure, recordMeasure } from "./readable/record-measure";
export { bytesAt, cellText } from "./readable/scalar";
export { TypeRecords } from "./records";
export { typeSignature } from "./signature";
export { TypeFile, type TypeReference } from "./type-file";
export type { BtfKind, BtfMember, BtfType, CompositeType, TypeId, TypeOfKind } from "./types";
export type { LayoutChange } from "./value/convert";
export { type Value, type ValueDecoder, valueDecoder } from "./value/decode";
export { addValue, type ValueFormatter, valueFormatter } from "./value/format";
export { isPadding, VALUE_FORMATS, type ValueFormat } from "./value/guess";
export { shapeForLength } from "./value/record-length";
export { requireRoom, type Shape, shapeOf } from "./value/shape";
