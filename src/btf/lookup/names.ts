import type { BtfSections } from "../header";
import type { TypeTable } from "../type-table";
import type { BtfKind, TypeId } from "../types";

/** Finds the types of one BTF by name, without those of its base. `Btf` chooses the implementation. */
export interface NameLookup {
  /** The first type with this name and kind. */
  find(name: string, kind: BtfKind): TypeId | undefined;
  /** The types of this kind whose names equal `name` once CO-RE flavours are dropped from both. */
  flavours(name: string, kind: BtfKind): TypeId[];
}

/** The undecoded types that a lookup reads. */
export interface NamedRecords {
  readonly sections: BtfSections;
  readonly table: TypeTable;
  readonly firstId: TypeId;
  string(offset: number): string;
}

/** The name of the type at a position in the table. */
export function nameAt(records: NamedRecords, position: number): string {
  const start = records.table.offsetAt(position) as number;
  return records.string(records.sections.words[start] as number);
}
