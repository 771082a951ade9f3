import { FormatError } from "../../base/errors";

/** Which source each counter of a program stands for. */
export interface CounterLayout {
  readonly counters: number;
  readonly functions: readonly CountedFunction[];
}

export interface CountedFunction {
  readonly name: string;
  /** The counter of its first block. */
  readonly entry: number;
  /** The first of them is where the function starts. */
  readonly lines: readonly CountedLine[];
}

export interface CountedLine {
  readonly file: string;
  readonly line: number;
  readonly text: string;
  /** Those of the blocks that have code from this line. */
  readonly counters: number[];
}

// The map has one value: a mark, the number of counters, the counters, and then the functions as
// JSON. So it describes itself to another process, and lives exactly as long as its program.
export const COUNTER_MAP_NAME = "tsbpf_coverage";
const MARK = "cov1";
const HEADER_BYTES = 8;
const COUNTER_BYTES = 8;

export function counterOffset(counter: number): number {
  return HEADER_BYTES + COUNTER_BYTES * counter;
}

export function encodeCounterMap({ counters, functions }: CounterLayout): Buffer {
  const head = Buffer.alloc(counterOffset(counters));
  head.write(MARK);
  head.writeUInt32LE(counters, MARK.length);
  return Buffer.concat([head, Buffer.from(JSON.stringify(functions))]);
}

export function decodeCounterMap(value: Buffer): {
  counts: number[];
  functions: readonly CountedFunction[];
} {
  const damaged = new FormatError(
    `the map '${COUNTER_MAP_NAME}' was overwritten, or is from another version of tsbpf`,
  );
  if (value.length < HEADER_BYTES || value.toString("latin1", 0, MARK.length) !== MARK)
    throw damaged;
  const length = value.readUInt32LE(MARK.length);
  const isCounter = (it: number): boolean => Number.isInteger(it) && it >= 0 && it < length;
  const isLine = (it: CountedLine | undefined): boolean =>
    typeof it?.file === "string" &&
    typeof it.text === "string" &&
    Number.isInteger(it.line) &&
    isListOf(it.counters, isCounter);
  const isFunction = (it: CountedFunction | undefined): boolean =>
    typeof it?.name === "string" && isCounter(it.entry) && isListOf(it.lines, isLine);

  let functions: CountedFunction[];
  try {
    functions = JSON.parse(value.subarray(counterOffset(length)).toString());
  } catch {
    throw damaged;
  }
  if (!isListOf(functions, isFunction)) throw damaged;
  const counts = Array.from({ length }, (_, it) =>
    Number(value.readBigUInt64LE(counterOffset(it))),
  );
  return { counts, functions };
}

function isListOf<T>(list: readonly T[], isItem: (item: T) => boolean): boolean {
  return Array.isArray(list) && list.every(isItem);
}
