import { basename } from "node:path";
import { FormatError, NumberedFormatError, SystemError } from "../../../base";
import { NoBtfSectionError } from "../../../btf";
import { readElfOrBtf } from "../../../file";
import { identifier } from "../../../gen";
import { EACCES } from "../../../uapi";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { requireWithUsage } from "../../grammar/word-list";
import type { Words } from "../../grammar/words";
import { reword, type Wording } from "../../reword";

const LONGEST_NAME = 63;

export interface NamedObject {
  readonly path: string;
  readonly name: string;
}

/** The words of every command that writes code for one object. */
export const namedObject: Argument<NamedObject> = {
  syntax: "FILE [name OBJECT_NAME]",
  terms: [
    { name: "FILE", description: "A BPF object, compiled or linked." },
    {
      name: "name OBJECT_NAME",
      description: "The start of every generated name. Without it, probe.bpf.o gives probe_bpf.",
    },
  ],
  parse: (words) => parseNamedObject(words),
};

/** `takeOwn` may take a keyword that only one command has, and says whether it did. */
export function parseNamedObject(words: Words, takeOwn = (): boolean => false): NamedObject {
  requireWithUsage(words, 1);
  const path = words.take();
  let name = "";
  while (words.remaining > 0) {
    words.require(2);
    if (takeOwn()) continue;
    if (!words.accept("name")) throw new CommandError(`unknown arg ${words.take()}`);
    if (name) throw new CommandError("object name already specified");
    name = words.take().slice(0, LONGEST_NAME);
  }
  name ||= identifier(basename(path).slice(0, LONGEST_NAME).replace(/\.o$/, ""));
  return { path, name };
}

/** Reads the object and generates from it. `status` is bpftool's for an object that it refuses. */
export function generateFrom(
  { path, name }: NamedObject,
  generate: (bytes: Buffer, name: string) => string,
  status: NonNullable<Wording["status"]>,
): string {
  const unreadable: Wording = {
    only: SystemError,
    message: ({ errno, reason }) =>
      `failed to ${errno === EACCES ? "open" : "stat"}() ${path}: ${reason}`,
  };
  const malformed: Wording = {
    only: FormatError,
    message(failure) {
      const { error } = failure;
      if (error instanceof NoBtfSectionError) return `need btf type information for ${name}`;
      const why =
        error instanceof NumberedFormatError ? failure.reason : "BPF object format invalid";
      return `failed to open BPF object file: ${why}`;
    },
    notes: ({ error }) => [`${path}: ${error.message}`],
    status,
  };
  return reword(malformed, () =>
    generate(
      reword(unreadable, () => readElfOrBtf(path)),
      name,
    ),
  );
}
