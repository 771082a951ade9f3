import {
  add,
  and,
  type Code,
  divide,
  isAtLeast,
  isBelow,
  isZero,
  load,
  multiply,
  or,
  returnValue,
  set,
  shiftLeft,
  shiftRight,
  store,
  storeByte,
  subtract,
  trailingZeros,
  type Value,
  type Variable,
  when,
  wide,
} from "../../wasm/code";
import type { ModuleBuilder } from "../../wasm/module";

const ZEROS = 0x30303030;
const MINUS = 0x2d;
const [FOUR_DIGITS, EIGHT_DIGITS] = [1e4, 1e8];

/** Writes a number at an address, and gives the address after it. It may spoil three more bytes. */
export type NumberWriter = (at: Value, value: Value) => Code;

/** One digit in each byte of `four`. Both pairs are divided by ten at once, as times 103/1024. */
function spread(four: Variable, value: Code, spare: Variable): Code {
  return [
    set(four, value),
    set(spare, divide(four, 100)),
    set(four, or(spare, shiftLeft(subtract(four, multiply(spare, 100)), 16))),
    set(spare, and(shiftRight(multiply(four, 103), 10), 0x000f000f)),
    set(four, or(spare, shiftLeft(subtract(four, multiply(spare, 10)), 8))),
  ];
}

/** For 32 bits without sign. */
export function defineUnsigned(module: ModuleBuilder): NumberWriter {
  return module.define(2, (at, value, high, four, spare) => {
    const leading = (digits: Code): Code => [
      spread(four, digits, spare),
      set(spare, shiftRight(trailingZeros(or(four, 1 << 24)), 3)),
      store(at, 0, shiftRight(add(four, ZEROS), multiply(spare, 8))),
      set(at, subtract(add(at, 4), spare)),
    ];
    const full = (digits: Code): Code => [
      spread(four, digits, spare),
      store(at, 0, add(four, ZEROS)),
      set(at, add(at, 4)),
    ];
    const lastFour = subtract(value, multiply(high, FOUR_DIGITS));
    const top = divide(high, FOUR_DIGITS);
    return [
      when(isBelow(value, FOUR_DIGITS), leading(value), returnValue(at)),
      set(high, divide(value, FOUR_DIGITS)),
      when(isBelow(high, FOUR_DIGITS), leading(high), full(lastFour), returnValue(at)),
      [leading(top), full(subtract(high, multiply(top, FOUR_DIGITS))), full(lastFour)],
      returnValue(at),
    ];
  });
}

/** For 64 bits. Both take the number's address. `scratch` is that of eight bytes to spare. */
export function defineWide(
  module: ModuleBuilder,
  unsigned32: NumberWriter,
  scratch: number,
): Record<"unsigned" | "signed", NumberWriter> {
  const eight = module.define(2, (at, value, high, four, spare) => [
    set(high, divide(value, FOUR_DIGITS)),
    [spread(four, high, spare), store(at, 0, add(four, ZEROS))],
    spread(four, subtract(value, multiply(high, FOUR_DIGITS)), spare),
    [store(at, 4, add(four, ZEROS)), returnValue(add(at, 8))],
  ]);
  const unsigned = module.define(2, (at, from, top, middle, last) => {
    const upper = wide.divide(wide.load(from), EIGHT_DIGITS);
    return [
      when(isZero(load(from, 4)), returnValue(unsigned32(at, load(from)))),
      set(top, wide.low(wide.divide(upper, EIGHT_DIGITS))),
      // Each difference is small, so the low halves are enough.
      set(middle, subtract(wide.low(upper), multiply(top, EIGHT_DIGITS))),
      set(last, subtract(load(from), multiply(wide.low(upper), EIGHT_DIGITS))),
      when(top, returnValue(eight(eight(unsigned32(at, top), middle), last))),
      returnValue(eight(unsigned32(at, middle), last)),
    ];
  });
  const signed = module.define(2, (at, from) => [
    when(isBelow(load(from, 4), 1 << 31), returnValue(unsigned(at, from))),
    [storeByte(at, 0, MINUS), wide.store(scratch, wide.negate(wide.load(from)))],
    returnValue(unsigned(add(at, 1), scratch)),
  ]);
  return { unsigned, signed };
}

export function defineSigned(module: ModuleBuilder, unsigned: NumberWriter): NumberWriter {
  return module.define(2, (at, value) => [
    when(
      isAtLeast(value, 1 << 31),
      storeByte(at, 0, MINUS),
      returnValue(unsigned(add(at, 1), subtract(0, value))),
    ),
    returnValue(unsigned(at, value)),
  ]);
}
