// WebAssembly on 32-bit integers, for the few hot loops that are put together at run time. V8 compiles
// it at once, where JavaScript would spend longer waiting for the optimizer than working.

/** Bytes of instructions, nested as they were put together. */
export type Code = readonly (number | Code)[];
/** Code that gives a value, or a constant. */
export type Value = Code | number;
/** It is also the code that reads it. */
export type Variable = readonly [get: number, index: number];

const [BLOCK, LOOP, IF, ELSE, END, BRANCH, BRANCH_IF, RETURN] = [2, 3, 4, 5, 11, 12, 13, 15];
const [GET, SET, NO_RESULT] = [0x20, 0x21, 0x40];
const [CONSTANT, WIDE_CONSTANT, DOUBLE_CONSTANT] = [0x41, 0x42, 0x44];

/** Signed LEB128. For a number from 0 on, readers of the unsigned form take it too. */
export function leb128(value: number): number[] {
  const bytes: number[] = [];
  let rest = value | 0;
  for (; rest < -0x40 || rest >= 0x40; rest >>= 7) bytes.push((rest & 0x7f) | 0x80);
  bytes.push(rest & 0x7f);
  return bytes;
}

export function codeOf(value: Value): Code {
  return typeof value === "number" ? [CONSTANT, leb128(value)] : value;
}

export const variable = (index: number): Variable => [GET, index];
export const set = ([, index]: Variable, value: Value): Code => [codeOf(value), SET, index];
export const increase = (target: Variable, amount: Value): Code => set(target, add(target, amount));

function operator(opcode: number): (...operands: Value[]) => Code {
  return (...operands) => [operands.map(codeOf), opcode];
}

// Comparisons, division and the shift to the right take their operands as unsigned.
export const isZero = operator(0x45);
export const equals = operator(0x46);
export const differs = operator(0x47);
export const isBelow = operator(0x49);
export const isAtLeast = operator(0x4f);
export const trailingZeros = operator(0x68);
export const add = operator(0x6a);
export const subtract = operator(0x6b);
export const multiply = operator(0x6c);
export const divide = operator(0x6e);
export const and = operator(0x71);
export const or = operator(0x72);
export const xor = operator(0x73);
export const shiftLeft = operator(0x74);
export const shiftRight = operator(0x76);

/** An access at `address + offset`, which need not be aligned. */
function access(opcode: number, address: Value, offset: number, stored: Code = []): Code {
  return [codeOf(address), stored, opcode, 0, leb128(offset)];
}

export const load = (address: Value, offset = 0): Code => access(0x28, address, offset);
export const loadByte = (address: Value, offset = 0): Code => access(0x2d, address, offset);
export const loadHalf = (address: Value, offset = 0): Code => access(0x2f, address, offset);
export const loadSignedByte = (address: Value, offset = 0): Code => access(0x2c, address, offset);
export const loadSignedHalf = (address: Value, offset = 0): Code => access(0x2e, address, offset);

export function store(address: Value, offset: number, value: Value): Code {
  return access(0x36, address, offset, codeOf(value));
}

export function storeByte(address: Value, offset: number, value: Value): Code {
  return access(0x3a, address, offset, codeOf(value));
}

export function storeHalf(address: Value, offset: number, value: Value): Code {
  return access(0x3b, address, offset, codeOf(value));
}

/** Numbers of 64 bits without sign. No variable holds one. */
export const wide = {
  load: (address: Value): Code => access(0x29, address, 0),
  store: (address: Value, value: Code): Code => access(0x37, address, 0, value),
  divide: (value: Code, divisor: number): Code => [value, WIDE_CONSTANT, leb128(divisor), 0x80],
  negate: (value: Code): Code => [WIDE_CONSTANT, 0, value, 0x7d],
  /** The low 32 bits. */
  low: (value: Code): Code => [value, 0xa7],
};

/** Stores a byte for each character, and zeros up to a multiple of eight: a double's constant is its own bytes. */
export function storeText(address: Value, text: string): Code {
  const stores: Code[] = [];
  for (let start = 0; start < text.length; start += 8) {
    const constant = [DOUBLE_CONSTANT];
    for (let i = start; i < start + 8; i++) constant.push(text.charCodeAt(i) || 0);
    stores.push(access(0x39, address, start, constant));
  }
  return stores;
}

export function when(condition: Code, ...body: Code[]): Code {
  return [condition, IF, NO_RESULT, body, END];
}

export function either(condition: Code, ifTrue: Code, ifFalse: Code): Code {
  return [condition, IF, NO_RESULT, ifTrue, ELSE, ifFalse, END];
}

export function repeatWhile(condition: Value, ...body: Code[]): Code {
  const leave = [isZero(condition), BRANCH_IF, 1];
  return [BLOCK, NO_RESULT, LOOP, NO_RESULT, leave, body, BRANCH, 0, END, END];
}

export const returnValue = operator(RETURN);
