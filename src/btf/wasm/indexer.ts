import { multiply, store, storeByte } from "../../wasm/code";
import { ModuleBuilder } from "../../wasm/module";
import { COMMON_WORDS } from "../record-info";
import type { RecordSizes } from "../record-sizes";
import { FREE_MEMORY, RecordScanner, WINDOW_WORDS } from "./scanner";

const MAX_TYPES = Math.ceil(WINDOW_WORDS / COMMON_WORDS);
const OFFSETS = FREE_MEMORY;
const KINDS = OFFSETS + 4 * MAX_TYPES;

/** Lists some of the types from word `start` on. The arrays are valid until the next call. */
export type Indexer = (start: number) => { offsets: Uint32Array; kinds: Uint8Array; end: number };

/** The fast path of a TypeTable. It ends before a malformed record. */
export function createIndexer(words: Uint32Array, sizes: RecordSizes): Indexer | undefined {
  const scanner = RecordScanner.create(
    new ModuleBuilder(),
    words,
    sizes,
    KINDS + MAX_TYPES,
    ({ id, start, kind }) => [store(multiply(id, 4), OFFSETS, start), storeByte(id, KINDS, kind)],
  );
  if (!scanner) return undefined;
  const { memory } = scanner.machine;
  return (start) => {
    const count = scanner.scan(start, 0);
    return {
      offsets: new Uint32Array(memory, OFFSETS, count),
      kinds: new Uint8Array(memory, KINDS, count),
      end: scanner.reached,
    };
  };
}
