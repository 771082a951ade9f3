import {
  add,
  and,
  type Code,
  equals,
  increase,
  isBelow,
  load,
  loadByte,
  multiply,
  repeatWhile,
  returnValue,
  set,
  shiftRight,
  store,
  subtract,
  type Variable,
  when,
} from "../../wasm/code";
import type { ModuleBuilder, WasmProgram } from "../../wasm/module";
import { COMMON_WORDS, KIND_LIMIT } from "../record-info";
import { type RecordSizes, UNKNOWN } from "../record-sizes";
import { type BtfKind, KINDS } from "../types";

/** Fewer words are done sooner in JavaScript. */
export const WORDS_WORTH_SCANNING = 32 * 1024;
/** The records pass through a window, since new memory for all of them is slow to touch. */
export const WINDOW_WORDS = 16 * 1024;

// Addresses in the machine's memory.
const STOPPED_AT = 0;
const WORDS_ONCE = 4;
const WORDS_PER_ITEM = WORDS_ONCE + KIND_LIMIT;
const WINDOW = WORDS_PER_ITEM + KIND_LIMIT;
/** From here on the memory is the visitor's. */
export const FREE_MEMORY = WINDOW + 4 * (WINDOW_WORDS + COMMON_WORDS);

/** The code with which a visitor reads the current record. */
export interface Cursor {
  readonly id: Code;
  readonly kind: Code;
  readonly flag: Code;
  readonly itemCount: Code;
  /** The record's place among all the words. */
  readonly start: Code;
  /** Ends the scan before this record. */
  readonly stop: Code;
  /** For the visitor's own use. */
  readonly spare: Variable;
  isOneOf(...kinds: BtfKind[]): Code;
  word(index: number): Code;
  itemWord(index: number): Code;
  forEachItem(...body: Code[]): Code;
}

/** Runs WebAssembly on record after record. What it stops at is left to the caller's plain path. */
export class RecordScanner {
  /** The word at which the last scan stopped. */
  reached = 0;
  private readonly cells: Int32Array;
  private windowStart = -WINDOW_WORDS;

  /** `memoryEnd` is where the visitor's memory ends. Undefined where there is no WebAssembly. */
  static create(
    module: ModuleBuilder,
    words: Int32Array | Uint32Array,
    sizes: RecordSizes,
    memoryEnd: number,
    visit: (cursor: Cursor) => Code,
  ): RecordScanner | undefined {
    module.define(4, (...variables) => scanningLoop(variables, visit));
    const machine = module.instantiate(memoryEnd);
    return machine && new RecordScanner(machine, words, sizes);
  }

  private constructor(
    readonly machine: WasmProgram,
    private readonly words: Int32Array | Uint32Array,
    { once, perItem }: RecordSizes,
  ) {
    this.cells = new Int32Array(machine.memory);
    const bytes = new Int8Array(machine.memory);
    bytes.set(once, WORDS_ONCE);
    bytes.set(perItem, WORDS_PER_ITEM);
  }

  /** Visits up to a window of records from word `start` on, and gives the id after the last. */
  scan(start: number, firstId: number): number {
    const { words, cells } = this;
    if (start < this.windowStart || start >= this.windowStart + WINDOW_WORDS / 2) {
      this.windowStart = start;
      cells.set(words.subarray(start, start + WINDOW_WORDS), WINDOW / 4);
    }
    const origin = this.windowStart - WINDOW / 4;
    const end = Math.min(words.length, this.windowStart + WINDOW_WORDS);
    const id = this.machine.main(4 * (start - origin), 4 * (end - origin), origin, firstId);
    this.reached = origin + (cells[STOPPED_AT / 4] as number) / 4;
    return id;
  }
}

function scanningLoop(variables: Variable[], visit: (cursor: Cursor) => Code): Code {
  const take = (): Variable => variables.shift() as Variable;
  const [record, windowEnd, origin, id] = [take(), take(), take(), take()];
  const [kind, stride, size, item, spare] = [take(), take(), take(), take(), take()];
  const info = load(record, 4);
  const itemCount = and(info, 0xffffff);
  const once = loadByte(kind, WORDS_ONCE);
  const stop = [store(0, STOPPED_AT, record), returnValue(id)];
  const body = visit({
    id,
    kind,
    flag: shiftRight(info, 31),
    itemCount,
    start: add(origin, shiftRight(record, 2)),
    stop,
    spare,
    isOneOf: (...kinds) => {
      const bits = kinds.reduce((sum, name) => sum | (1 << KINDS.indexOf(name)), 0);
      return and(shiftRight(bits, kind), 1);
    },
    word: (index) => load(record, 4 * index),
    itemWord: (index) => load(item, 4 * index),
    forEachItem: (...steps) => [
      set(item, add(record, 4 * COMMON_WORDS)),
      repeatWhile(
        isBelow(item, add(record, multiply(size, 4))),
        steps,
        increase(item, multiply(stride, 4)),
      ),
    ],
  });
  return repeatWhile(
    1,
    set(kind, and(shiftRight(info, 24), KIND_LIMIT - 1)),
    set(stride, loadByte(kind, WORDS_PER_ITEM)),
    set(size, add(add(COMMON_WORDS, once), multiply(stride, itemCount))),
    when(equals(once, UNKNOWN & 0xff), stop),
    when(isBelow(shiftRight(subtract(windowEnd, record), 2), size), stop),
    body,
    increase(record, multiply(size, 4)),
    increase(id, 1),
  );
}
