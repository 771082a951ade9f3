import type { ByteWriter } from "../../text/byte-writer";
import { load, set, store } from "../../wasm/code";
import { ModuleBuilder } from "../../wasm/module";
import { KNOWN_SIZES } from "../record-sizes";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import { ANONYMOUS_NAME, defineRoutines } from "./raw-dump-routines";
import { commonTypeCode, type JsonStyle } from "./raw-dump-types";
import { FREE_MEMORY, RecordScanner } from "./scanner";

/** Fewer are written sooner than the code for them is assembled. */
export const WORDS_WORTH_ASSEMBLING = 3000;

// Addresses in the machine's memory.
const TEXT_END = FREE_MEMORY;
const TEXT = TEXT_END + 4;
const TEXT_LIMIT = TEXT + 192 * 1024;
/** Only names mind the limit, and the rest of a type or an item takes less than this. */
const ANONYMOUS = TEXT_LIMIT + 1024;
const STRINGS = ANONYMOUS + ANONYMOUS_NAME.length;

/**
 * Gives a function that writes some types from `first` on, and gives the id of the first that it
 * did not write. It writes none if that one is of a rare kind, is huge, or has an odd name.
 */
export function commonTypeWriter(
  { btf, words, starts, strings }: TypeRecords,
  style: JsonStyle | undefined,
  out: ByteWriter,
): ((first: TypeId) => TypeId) | undefined {
  if (btf.sections.words.length < WORDS_WORTH_ASSEMBLING) return undefined;
  const module = new ModuleBuilder();
  const routines = defineRoutines(module, STRINGS, TEXT_LIMIT);
  // The last name is read a word at a time, too.
  const memoryEnd = STRINGS + strings.length + 4;
  const scanner = RecordScanner.create(module, words, KNOWN_SIZES, memoryEnd, (cursor) => [
    set(cursor.spare, load(TEXT_END)),
    commonTypeCode(cursor, routines, style),
    store(TEXT_END, 0, cursor.spare),
  ]);
  if (!scanner) return undefined;
  const memory = Buffer.from(scanner.machine.memory);
  const textEnd = new Uint32Array(memory.buffer, TEXT_END, 1);
  memory.set(ANONYMOUS_NAME, ANONYMOUS);
  memory.set(strings, STRINGS);
  return (first) => {
    textEnd[0] = TEXT;
    const next = scanner.scan(starts[first] as number, first);
    out.piece(memory.subarray(TEXT, textEnd[0]));
    return next;
  };
}
