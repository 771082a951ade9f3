// The fast path for long runs of records whose template has nothing but numbers in its holes.
import {
  add,
  type Code,
  increase,
  load,
  loadByte,
  loadHalf,
  loadSignedByte,
  loadSignedHalf,
  multiply,
  repeatWhile,
  returnValue,
  set,
  storeHalf,
  storeText,
} from "../../wasm/code";
import { ModuleBuilder } from "../../wasm/module";
import type { ByteWriter } from "../byte-writer";
import type { Piece } from "../template";
import { defineSigned, defineUnsigned, defineWide } from "./digits";

/** With more, a map of middling size would be done sooner without compiling. */
const MAX_PIECES = 600;
const LONGEST_NUMBER = 20;
const RUN_BYTES = 256 * 1024;
const SPOILED_BYTES = 8;

// Addresses in the machine's memory.
const HEX_DIGITS = 0;
const SCRATCH = 512;
const TEXT = SCRATCH + 8;
const DATA = TEXT + RUN_BYTES + SPOILED_BYTES;

/** By size. A wider number is passed by its address. */
const LOADS: Record<"unsigned" | "signed", Record<number, typeof load>> = {
  unsigned: { 1: loadByte, 2: loadHalf, 4: load },
  signed: { 1: loadSignedByte, 2: loadSignedHalf, 4: load },
};

/** Writes records whose two parts lie one after another in `firsts` and in `seconds`. */
export type RunWriter = (out: ByteWriter, firsts: Buffer, seconds: Buffer, count: number) => void;

/** The sizes are those of a record's parts. Undefined if it is too long, or without WebAssembly. */
export function compileTemplate(
  all: Iterable<Piece>,
  firstSize: number,
  secondSize: number,
): RunWriter | undefined {
  const pieces: Piece[] = [];
  let longest = 0;
  for (const piece of all) {
    longest += typeof piece === "string" ? piece.length : piece.form === "hex" ? 2 : LONGEST_NUMBER;
    if (pieces.push(piece) > MAX_PIECES) return undefined;
  }
  const run = Math.floor(RUN_BYTES / Math.max(longest, firstSize + secondSize));
  if (run === 0) return undefined;
  const secondData = DATA + run * firstSize;

  const module = new ModuleBuilder();
  const record = defineRecord(module, pieces);
  module.define(1, (count, at, first, second) => [
    [set(at, TEXT), set(first, DATA), set(second, secondData)],
    repeatWhile(count, set(at, record(at, first, second)), [
      increase(first, firstSize),
      increase(second, secondSize),
      increase(count, -1),
    ]),
    returnValue(at),
  ]);
  const machine = module.instantiate(secondData + run * secondSize);
  if (!machine) return undefined;
  const memory = Buffer.from(machine.memory);
  memory.write(
    Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)).toString("hex"),
    HEX_DIGITS,
  );
  return (out, firsts, seconds, count) => {
    for (let start = 0; start < count; start += run) {
      const end = Math.min(count, start + run);
      firsts.copy(memory, DATA, start * firstSize, end * firstSize);
      seconds.copy(memory, secondData, start * secondSize, end * secondSize);
      out.piece(memory.subarray(TEXT, machine.main(end - start)));
    }
  };
}

function defineRecord(module: ModuleBuilder, pieces: readonly Piece[]): (...args: Code[]) => Code {
  const unsigned = defineUnsigned(module);
  const narrow = { unsigned, signed: defineSigned(module, unsigned) };
  const wide = defineWide(module, unsigned, SCRATCH);
  return module.define(3, (at, first, second) => {
    const code: Code[] = [];
    // Bytes in hexadecimal have a fixed width, so they are patched into the text around them.
    let text = "";
    let patches: Code[] = [];
    const writeText = (): void => {
      code.push(storeText(at, text), patches, increase(at, text.length));
      [text, patches] = ["", []];
    };
    for (const piece of pieces) {
      if (typeof piece === "string") {
        text += piece;
        continue;
      }
      const { form, size, place } = piece;
      const base = place.base === "first" ? first : second;
      if (form === "hex") {
        patches.push(
          storeHalf(
            at,
            text.length,
            loadHalf(multiply(loadByte(base, place.offset), 2), HEX_DIGITS),
          ),
        );
        text += "00";
        continue;
      }
      writeText();
      const read = LOADS[form][size];
      code.push(
        set(
          at,
          read
            ? narrow[form](at, read(base, place.offset))
            : wide[form](at, add(base, place.offset)),
        ),
      );
    }
    writeText();
    return [code, returnValue(at)];
  });
}
