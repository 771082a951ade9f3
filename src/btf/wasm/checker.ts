import { BTF_KIND_FUNC_PROTO } from "../../uapi/btf";
import { type Code, differs, isAtLeast, loadByte, storeByte, when } from "../../wasm/code";
import { ModuleBuilder } from "../../wasm/module";
import { KNOWN_SIZES } from "../record-sizes";
import type { RecordView } from "../record-view";
import type { TypeId } from "../types";
import { type Cursor, FREE_MEMORY, RecordScanner } from "./scanner";

const KINDS = FREE_MEMORY;

export interface Checker {
  /** Passes over some sound types, and gives the first id that it has not accepted. */
  skipSound(first: TypeId): TypeId;
  /** By id, as in RecordView. */
  readonly used: Uint8Array;
}

/** The fast path of `checkRecords`. */
export function createChecker(records: RecordView): Checker | undefined {
  const { words, starts, kinds, endId } = records;
  const used = KINDS + endId;
  const scanner = RecordScanner.create(
    new ModuleBuilder(),
    words,
    KNOWN_SIZES,
    used + endId,
    (cursor) => checks(cursor, records, used),
  );
  if (!scanner) return undefined;
  const { memory } = scanner.machine;
  new Uint8Array(memory).set(kinds, KINDS);
  return {
    skipSound: (first) => scanner.scan(starts[first] as number, first),
    used: new Uint8Array(memory, used, endId),
  };
}

function checks(
  { word, itemWord, isOneOf, forEachItem, stop }: Cursor,
  { strings, endId }: RecordView,
  used: number,
): Code {
  const name = (offset: Code): Code => when(isAtLeast(offset, strings.length), stop);
  const exists = (id: Code): Code => when(isAtLeast(id, endId), stop);
  const uses = (id: Code): Code => [exists(id), storeByte(id, used, 1)];
  const member = [name(itemWord(0)), uses(itemWord(1))];
  return [
    name(word(0)),
    when(isOneOf("ptr", "typedef", "volatile", "const", "restrict"), uses(word(2))),
    when(isOneOf("type_tag", "decl_tag", "var", "func"), uses(word(2))),
    when(isOneOf("func"), when(differs(loadByte(word(2), KINDS), BTF_KIND_FUNC_PROTO), stop)),
    when(isOneOf("func_proto"), exists(word(2))),
    when(isOneOf("array"), uses(word(3)), uses(word(4))),
    when(isOneOf("struct", "union", "func_proto"), forEachItem(member)),
    when(isOneOf("enum", "enum64"), forEachItem(name(itemWord(0)))),
    when(isOneOf("datasec"), forEachItem(uses(itemWord(0)))),
  ];
}
