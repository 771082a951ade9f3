import { isList, membersOf } from "../text/json-input";

/** How an object came to be as it is, so that it can be made again. */
export interface Origin {
  readonly bytes: Uint8Array;
  readonly ignoreUnknownFields: boolean;
  readonly changes: Changes;
}

/** What was changed after the file was read. The lists are in the order of the changes. */
export interface Changes {
  readonly set: readonly ValueChange[];
  readonly resize: readonly SizeChange[];
  readonly license?: string | undefined;
  readonly kernelTarget?: string | undefined;
}

export interface ValueChange {
  readonly name: string;
  /** As it was given, in JSON, so that it can be given to another type. */
  readonly value: string;
  readonly human: boolean;
}

export interface SizeChange {
  readonly name: string;
  readonly maxEntries?: number | undefined;
  readonly valueSize?: number | undefined;
}

/** JSON in which no integer is rounded. */
export function inputText(input: unknown): string {
  if (isList(input)) return `[${Array.from(input, inputText).join()}]`;
  const members = membersOf(input);
  if (members)
    return `{${members.map(([name, it]) => `${JSON.stringify(name)}:${inputText(it)}`).join()}}`;
  return typeof input === "bigint" ? String(input) : JSON.stringify(input);
}
