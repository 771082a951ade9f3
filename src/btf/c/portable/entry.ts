// The exports and imports of the WebAssembly build. ../compiled.ts is the other side.
import type { i32 } from "../../../wasm/portable";
import { RecordView } from "../../record-view";
import { type Selection, writeBody } from "./body";
import type { Draft, Environment } from "./draft";
import type { Fault, Spelling } from "./requests";
import { CSpeller } from "./speller";

declare function fetchInput(
  words: Int32Array,
  starts: Uint32Array,
  kinds: Uint8Array,
  used: Uint8Array,
  strings: Uint8Array,
  roots: Int32Array,
): void;
declare function write(bytes: Uint8Array, length: i32): void;
/** Gives the length of the text, which `fetchSpelling` then copies. */
declare function prepareSpelling(what: Spelling, subject: i32, position: i32): i32;
declare function fetchSpelling(bytes: Uint8Array, start: i32): void;
declare function refuse(fault: Fault, id: i32): void;

class Imports implements Environment {
  write(bytes: Uint8Array, length: i32): void {
    write(bytes, length);
  }

  spell(draft: Draft, what: Spelling, subject: i32, position: i32): void {
    const start = draft.extend(prepareSpelling(what, subject, position));
    fetchSpelling(draft.bytes, start);
  }

  refuse(fault: Fault, id: i32): void {
    refuse(fault, id);
  }
}

export function main(
  selection: Selection,
  pointerSize: i32,
  wordCount: i32,
  endId: i32,
  stringBytes: i32,
  rootCount: i32,
): void {
  const records = new RecordView(
    new Int32Array(wordCount),
    new Uint32Array(endId),
    new Uint8Array(endId),
    new Uint8Array(endId),
    new Uint8Array(stringBytes),
  );
  const roots = new Int32Array(rootCount);
  fetchInput(records.words, records.starts, records.kinds, records.used, records.strings, roots);
  writeBody(new CSpeller(records, new Imports(), pointerSize), selection, roots);
}
