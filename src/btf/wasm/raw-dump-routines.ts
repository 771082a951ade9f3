import { defineUnsigned } from "../../text/wasm/digits";
import {
  add,
  and,
  type Code,
  increase,
  isBelow,
  isZero,
  load,
  loadByte,
  or,
  repeatWhile,
  returnValue,
  set,
  shiftRight,
  store,
  subtract,
  trailingZeros,
  type Value,
  when,
  xor,
} from "../../wasm/code";
import type { ModuleBuilder, Routine } from "../../wasm/module";
import { ANONYMOUS } from "../dump/describe";

/** It must lie just before the string section. */
export const ANONYMOUS_NAME = Buffer.from(`${ANONYMOUS}\0`);

/** Each writes at an address, and gives the address after its text. */
export interface Routines {
  /** An unsigned one. */
  number(at: Value, value: Value): Code;
  /** It gives 0 for a name that needs escaping, or that does not fit. */
  name(at: Value, offset: Value): Code;
}

export function defineRoutines(module: ModuleBuilder, strings: number, limit: number): Routines {
  return {
    number: defineUnsigned(module),
    name: module.define(2, nameWriter(strings, limit)),
  };
}

/** Copies four bytes at a time, up to an unusual one, which must be the NUL. */
function nameWriter(strings: number, limit: number): Routine {
  return (at, from, four, marks, count) => [
    when(isZero(from), set(from, -ANONYMOUS_NAME.length)),
    increase(from, strings),
    repeatWhile(
      isBelow(at, limit),
      set(four, load(from)),
      store(at, 0, four),
      set(marks, unusualBytes(four)),
      when(
        marks,
        set(count, shiftRight(trailingZeros(marks), 3)),
        when(loadByte(add(from, count)), returnValue(0)),
        returnValue(add(at, count)),
      ),
      increase(at, 4),
      increase(from, 4),
    ),
    returnValue(0),
  ];
}

/**
 * Sets the top bit of the first of four bytes that is not printable ASCII, or is a quote or a
 * backslash. The bytes after that one may get any answer.
 */
function unusualBytes(four: Code): Code {
  const each = (byte: number): number => byte * 0x01010101;
  const matches = (byte: number): Code => subtract(xor(four, each(byte)), each(1));
  const unprintable = or(subtract(four, each(0x20)), add(four, each(1)));
  return and(or(unprintable, or(matches(0x22), matches(0x5c))), each(0x80));
}
