import type { i32 } from "../../../wasm/portable";
import type { Draft } from "./draft";

/** Text that is rarely needed, and what `Environment.spell` takes for it. */
export enum Spelling {
  /** The offset of a name that is no plain identifier. */
  Identifier,
  /** The same for a name of several words, as an integer has. */
  Words,
  /** A type tag's id. */
  Attribute,
  /** An array's id. */
  Length,
  /** An enum's id, and the position of an enumerator. */
  Value,
}

export enum Fault {
  TooDeep,
  TooLarge,
  ContainsItself,
  NoCType,
}

/** What portable code cannot do for itself. */
export interface Environment {
  /** Takes the first `length` bytes, and is done with them when it returns. */
  write(bytes: Uint8Array, length: i32): void;
  spell(draft: Draft, what: Spelling, subject: i32, position: i32): void;
  /** Throws. */
  refuse(fault: Fault, id: i32): void;
}
