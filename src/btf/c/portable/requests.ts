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
